// Command chaind is the example chain's node and client. All but "start-oort" is the SDK's own.
package main

import (
	"fmt"
	"os"
	"path/filepath"

	"cosmossdk.io/log/v2"
	cmtconfig "github.com/cometbft/cometbft/config"
	dbm "github.com/cosmos/cosmos-db"
	"github.com/cosmos/cosmos-sdk/client"
	clientconfig "github.com/cosmos/cosmos-sdk/client/config"
	"github.com/cosmos/cosmos-sdk/client/keys"
	"github.com/cosmos/cosmos-sdk/server"
	servercmd "github.com/cosmos/cosmos-sdk/server/cmd"
	serverconfig "github.com/cosmos/cosmos-sdk/server/config"
	servertypes "github.com/cosmos/cosmos-sdk/server/types"
	authcli "github.com/cosmos/cosmos-sdk/x/auth/client/cli"
	authtypes "github.com/cosmos/cosmos-sdk/x/auth/types"
	bankcli "github.com/cosmos/cosmos-sdk/x/bank/client/cli"
	genutilcli "github.com/cosmos/cosmos-sdk/x/genutil/client/cli"
	stakingcli "github.com/cosmos/cosmos-sdk/x/staking/client/cli"
	"github.com/spf13/cobra"

	"github.com/oortbft/oort/examples/cosmos/app"
)

func main() {
	if err := run(); err != nil {
		fmt.Fprintln(os.Stderr, app.Name+":", err)
		os.Exit(1)
	}
}

func run() error {
	userHome, err := os.UserHomeDir()
	if err != nil {
		return err
	}
	home := filepath.Join(userHome, "."+app.Name)
	// The client needs the codecs and modules, and no state.
	blank, err := app.New(log.NewNopLogger(), dbm.NewMemDB())
	if err != nil {
		return err
	}
	root := &cobra.Command{Use: app.Name, Short: "A small Cosmos SDK chain", SilenceErrors: true, SilenceUsage: true, PersistentPreRunE: loadContexts(blank, home)}
	server.AddCommands(root, home, newApp, nil, func(*cobra.Command) {})
	root.AddCommand(
		newStartOortCommand(home),
		genutilcli.InitCmd(blank.Basics, home),
		genutilcli.Commands(blank.TxConfig, blank.Basics, home),
		keys.Commands(),
		server.StatusCommand(),
		newTxCommand(blank),
		newQueryCommand(),
	)
	return servercmd.Execute(root, "CHAIND", home)
}

func newApp(logger log.Logger, db dbm.DB, options servertypes.AppOptions) servertypes.Application {
	chain, err := app.New(logger, db, server.DefaultBaseappOptions(options)...)
	if err != nil {
		panic(err) // the SDK's AppCreator has no other way to fail
	}
	return chain
}

func loadContexts(blank *app.App, home string) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, _ []string) error {
		cmd.SetOut(cmd.OutOrStdout())
		clientCtx, err := client.ReadPersistentCommandFlags(client.Context{}.
			WithCodec(blank.Codec).
			WithInterfaceRegistry(blank.Codec.InterfaceRegistry()).
			WithLegacyAmino(blank.Amino).
			WithTxConfig(blank.TxConfig).
			WithAccountRetriever(authtypes.AccountRetriever{}).
			WithInput(os.Stdin).
			WithHomeDir(home).
			WithCmdContext(cmd.Context()).
			WithViper("CHAIND"), cmd.Flags())
		if err != nil {
			return err
		}
		if clientCtx, err = clientconfig.ReadFromClientConfig(clientCtx); err != nil {
			return err
		}
		if err := client.SetCmdClientContextHandler(clientCtx, cmd); err != nil {
			return err
		}
		settings := serverconfig.DefaultConfig()
		settings.MinGasPrices = "0stake"
		return server.InterceptConfigsPreRunHandler(cmd, serverconfig.DefaultConfigTemplate, settings, cmtconfig.DefaultConfig())
	}
}

func newTxCommand(blank *app.App) *cobra.Command {
	addresses := blank.TxConfig.SigningContext()
	cmd := &cobra.Command{Use: "tx", Short: "Sign and send transactions"}
	cmd.AddCommand(
		bankcli.NewTxCmd(addresses.AddressCodec()),
		stakingcli.NewTxCmd(addresses.ValidatorAddressCodec(), addresses.AddressCodec()),
		authcli.GetSignCommand(),
		authcli.GetSignBatchCommand(),
		authcli.GetBroadcastCommand(),
	)
	return cmd
}
