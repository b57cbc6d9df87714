package cli

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/cometbft/cometbft/types"
	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

func init() { root.AddCommand(newInitCommand()) }

func newInitCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make a home: settings, keys, and the genesis of a chain with this one validator",
		Long:  "Make a home: settings, keys, and the genesis of a chain with this one validator.\nFiles that exist are left as they are.",
		Args:  cobra.NoArgs,
	}
	home := addHomeFlag(cmd)
	home.addSettingFlags(cmd)
	chainID := cmd.Flags().String("chain-id", "", "the new chain's name (default random)")
	keyType := cmd.Flags().String("key-type", "ed25519", "the validator key's type: ed25519, secp256k1, secp256k1eth or ml_dsa_65")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := configToInit(home)
		if err != nil {
			return err
		}
		if err := node.InitValidatorKey(config, *keyType); err != nil {
			return err
		}
		pubKey, err := node.ValidatorKey(config)
		if err != nil {
			return err
		}
		name := cmp.Or(*chainID, "oort-"+strings.ToLower(rand.Text()[:6]))
		identity, err := node.InitHome(config, node.NewGenesis(name, types.GenesisValidator{PubKey: pubKey, Power: 10, Name: config.Moniker}))
		if err != nil {
			return err
		}
		genesis, err := node.LoadGenesis(config.GenesisFile())
		if err != nil {
			return err
		}
		if *chainID != "" && genesis.ChainID != *chainID {
			return fmt.Errorf("%s is already the genesis of %s: use another --home for a new chain", config.GenesisFile(), genesis.ChainID)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "home       %s\nchain      %s\npeer ID    %s\nvalidator  %s (%s)\n",
			config.Home, genesis.ChainID, identity.PeerID, pubKey.Address(), pubKey.Type())
		return err
	}
	return cmd
}

func configToInit(home *homeFlags) (*node.Config, error) {
	dir, err := home.path()
	if err != nil {
		return nil, err
	}
	config, err := node.LoadConfig(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		config = node.DefaultConfig(dir)
	case err != nil:
		return nil, err
	case len(home.assignments) > 0:
		return nil, fmt.Errorf("%s exists, and init never changes a file: edit it, or give the settings to \"oort start\"", config.File())
	}
	return config, home.override(config)
}
