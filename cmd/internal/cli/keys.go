package cli

import (
	"github.com/cometbft/cometbft/cmd/cometbft/commands"
	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

func init() { root.AddCommand(newGenNodeKeyCommand(), newGenValidatorCommand()) }

func newGenValidatorCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "gen-validator", Short: "Print a new validator key, secret half included", Args: cobra.NoArgs, Run: commands.GenValidatorCmd.Run}
	addHomeFlag(cmd) // scripts pass it to every command
	return cmd
}

func newGenNodeKeyCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "gen-node-key", Short: "Give a home a node key, and print its peer ID", Args: cobra.NoArgs}
	home := addHomeFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		config, err := configToInit(home)
		if err == nil {
			err = node.InitNodeKey(config)
		}
		if err != nil {
			return err
		}
		return printNodeID(cmd, config)
	}
	return cmd
}
