package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

func init() {
	compact, _ := newHomeCommand("compact", "Give back the disk space of what a stopped node has pruned", func(cmd *cobra.Command, config *node.Config) error {
		return report(cmd, node.Compact(cmd.Context(), config), "Compacted the databases in %s.", config.DataDir())
	})
	compact.Aliases = []string{"experimental-compact-goleveldb", "experimental_compact_goleveldb"} // CometBFT's

	inspect, home := newHomeCommand("inspect", "Serve a stopped node's blocks, results and index over RPC", func(cmd *cobra.Command, config *node.Config) error {
		return node.Inspect(cmd.Context(), config, func(addresses []string) { cmd.PrintErrln("Serving on", strings.Join(addresses, ", ")) })
	})
	home.addSettingFlags(inspect)
	root.AddCommand(compact, inspect, newReindexCommand(), newToCometBFTCommand())
}

// report prints what a command has done, unless it has failed.
func report(cmd *cobra.Command, err error, format string, args ...any) error {
	if err == nil {
		_, err = fmt.Fprintf(cmd.OutOrStdout(), format+"\n", args...)
	}
	return err
}

func newReindexCommand() *cobra.Command {
	var from, to int64
	cmd, _ := newHomeCommand("reindex-event", "Index a stopped node's blocks again", func(cmd *cobra.Command, config *node.Config) error {
		first, last, err := node.Reindex(cmd.Context(), config, from, to)
		return report(cmd, err, "Indexed blocks %d to %d.", first, last)
	})
	cmd.Flags().Int64Var(&from, "start-height", 0, "the first block to index (default the first that the node holds)")
	cmd.Flags().Int64Var(&to, "end-height", 0, "the last block to index (default the latest)")
	return cmd
}

func newToCometBFTCommand() *cobra.Command {
	var backend string
	cmd, home := newHomeCommand("to-cometbft", "Convert a halted node's data so that CometBFT can go on from it", func(cmd *cobra.Command, config *node.Config) error {
		height, err := node.ToCometBFT(cmd.Context(), config, backend)
		return report(cmd, err, "CometBFT can go on from block %d, with db_backend = %q. Every validator must be at that block.", height, backend)
	})
	home.addSettingFlags(cmd)
	cmd.Flags().StringVar(&backend, "backend", "goleveldb", "the db_backend that CometBFT will use: goleveldb or pebbledb")
	return cmd
}
