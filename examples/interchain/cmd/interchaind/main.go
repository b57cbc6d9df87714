// Command interchaind is a chain as public ones are built: Cosmos SDK 0.53, ibc-go and CometBFT v0.38.
// It does not import Oort, and runs beside it with "start --with-comet=false".
package main

import (
	"fmt"
	"os"
	"path/filepath"

	"cosmossdk.io/log"
	cmtconfig "github.com/cometbft/cometbft/config"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	"github.com/cosmos/cosmos-sdk/server"
	servercmd "github.com/cosmos/cosmos-sdk/server/cmd"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	"github.com/cosmos/ibc-go/v10/testing/simapp"
	"github.com/spf13/cobra"
	"github.com/spf13/viper"
)

const name = "interchaind"

func main() {
	// The commands need the codecs and modules, and no state.
	blank := simapp.NewSimApp(log.NewNopLogger(), dbm.NewMemDB(), nil, false, viper.New())
	home := filepath.Join(os.Getenv("HOME"), "."+name)
	root := &cobra.Command{Use: name, Short: "A Cosmos SDK 0.53 chain with IBC", SilenceErrors: true, SilenceUsage: true}
	root.PersistentPreRunE = func(cmd *cobra.Command, _ []string) error {
		clientCtx := client.Context{Codec: blank.AppCodec(), InterfaceRegistry: blank.InterfaceRegistry(), TxConfig: blank.TxConfig(), HomeDir: home}
		if err := client.SetCmdClientContextHandler(clientCtx.WithViper(name), cmd); err != nil {
			return err
		}
		settings := serverconfig.DefaultConfig()
		settings.MinGasPrices = "0stake"
		return server.InterceptConfigsPreRunHandler(cmd, serverconfig.DefaultConfigTemplate+exampleSettings, settings, cmtconfig.DefaultConfig())
	}
	root.AddCommand(server.StartCmd(newApp, home), newGenesisCommand(blank), newTransfersCommand(blank.TxConfig()))
	if err := servercmd.Execute(root, name, home); err != nil {
		fmt.Fprintln(os.Stderr, name+":", err)
		os.Exit(1)
	}
}
