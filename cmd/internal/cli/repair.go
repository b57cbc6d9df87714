package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

func init() {
	const mayDoubleSign = " On a chain that goes on, the validator may then sign twice."
	all, _ := newHomeCommand("unsafe-reset-all", "Delete the node's data and forget what its validator has signed", func(cmd *cobra.Command, config *node.Config) error {
		return report(cmd, node.UnsafeResetAll(config), "Emptied %s. Reset the application too, if it keeps its data elsewhere.", config.DataDir())
	})
	all.Long = all.Short + ".\nKeys and settings stay." + mayDoubleSign
	ignoreSwitch(all, "keep-addr-book")

	state, _ := newHomeCommand("reset-state", "Delete the node's blocks and state, and keep what its validator has signed", func(cmd *cobra.Command, config *node.Config) error {
		return report(cmd, node.ResetState(config), "Deleted the chain's data in %s. Reset the application too, unless it is built in.", config.DataDir())
	})

	validator, _ := newHomeCommand("unsafe-reset-priv-validator", "Forget what the node's validator has signed", func(cmd *cobra.Command, config *node.Config) error {
		return report(cmd, node.UnsafeResetValidator(config), "Emptied %s.", config.PrivValidatorStateFile())
	})
	validator.Long = validator.Short + "." + mayDoubleSign
	root.AddCommand(newRollbackCommand(), all, state, validator)
}

func newRollbackCommand() *cobra.Command {
	var hard bool
	var count int64
	cmd, _ := newHomeCommand("rollback", "Take the node's state back by one block", func(cmd *cobra.Command, config *node.Config) error {
		height, appHash, err := node.RollbackBlocks(config, count, hard)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Rolled back to height %d and app hash %X. The application must be at that height or below when the node starts.\n",
			height, appHash)
		return err
	})
	cmd.Long = cmd.Short + ", so that the next start executes that block again.\nRoll the application back too; the built-in kv is rolled back for you."
	cmd.Flags().Int64VarP(&count, "blocks", "n", 1, "go back by this many blocks; more than one needs --hard")
	cmd.Flags().BoolVar(&hard, "hard", false, "delete the block as well; a peer must still have it")
	return cmd
}
