package cli

import (
	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

func init() { root.AddCommand(newStartCommand()) }

func newStartCommand() *cobra.Command {
	var resignHeight int64
	cmd, home := newHomeCommand("start", "Run the node until SIGINT or SIGTERM", func(cmd *cobra.Command, config *node.Config) error {
		n, err := node.New(config, nil, node.WithResignHeight(resignHeight))
		if err != nil {
			return err
		}
		return n.Run(cmd.Context())
	})
	cmd.Aliases = []string{"node", "run"} // CometBFT's
	home.addSettingFlags(cmd)
	cmd.Flags().Int64Var(&resignHeight, "resign-height", 0,
		"precommit this height again in round 1, after mending an application that was not deterministic; only if no node has a commit for it")
	return cmd
}
