package cli

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

func init() {
	reset, _ := newHomeCommand("unsafe-reset-all", "Delete the node's data and forget what its validator has signed", resetAll)
	reset.Long = reset.Short + ".\nKeys and settings stay. On a chain that goes on, the validator may then sign twice."
	root.AddCommand(newRollbackCommand(), reset)
}

func newRollbackCommand() *cobra.Command {
	var hard bool
	cmd, _ := newHomeCommand("rollback", "Take the node's state back by one block", func(cmd *cobra.Command, config *node.Config) error {
		height, appHash, err := node.Rollback(config, hard)
		if err != nil {
			return err
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Rolled back to height %d and app hash %X. The application must be at that height or below when the node starts.\n",
			height, appHash)
		return err
	})
	cmd.Long = cmd.Short + ", so that the next start executes that block again.\nRoll the application back too; the built-in kv is rolled back for you."
	cmd.Flags().BoolVar(&hard, "hard", false, "delete the block as well; a peer must still have it")
	return cmd
}

func resetAll(cmd *cobra.Command, config *node.Config) error {
	if err := node.UnsafeResetAll(config); err != nil {
		return err
	}
	_, err := fmt.Fprintf(cmd.OutOrStdout(), "Emptied %s. Reset the application too, if it keeps its data elsewhere.\n", config.DataDir())
	return err
}
