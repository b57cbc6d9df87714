package cli

import (
	"fmt"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/types"
	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

func init() {
	genesis := &cobra.Command{Use: "genesis", Short: "Change the genesis of a chain that has not started"}
	genesis.AddCommand(newAddValidatorCommand())
	root.AddCommand(genesis)
}

func newAddValidatorCommand() *cobra.Command {
	var validator types.GenesisValidator
	cmd, _ := newHomeCommand("add-validator KEY", "Put a validator in the home's genesis, or change its power", func(cmd *cobra.Command, config *node.Config) error {
		text := cmd.Flags().Arg(0)
		if err := cmtjson.Unmarshal([]byte(text), &validator.PubKey); err != nil {
			return fmt.Errorf(`%q is not a public key: give what "oort show-validator" prints, in quotes (%w)`, text, err)
		}
		if err := node.AddGenesisValidator(config, validator); err != nil {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "%s has power %d in %s\n", validator.PubKey.Address(), validator.Power, config.GenesisFile())
		return err
	})
	cmd.Args = cobra.ExactArgs(1)
	cmd.Example = `  oort genesis add-validator --home a "$(oort show-validator --home b)"`
	cmd.Flags().Int64Var(&validator.Power, "power", 10, "the validator's voting power")
	cmd.Flags().StringVar(&validator.Name, "name", "", "a name for the validator")
	return cmd
}
