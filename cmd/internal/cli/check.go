package cli

import (
	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

func init() {
	cmd, home := newHomeCommand("check", "Check a home's settings, genesis, keys and data without starting it", checkHome)
	home.addSettingFlags(cmd)
	root.AddCommand(cmd)
}

func checkHome(cmd *cobra.Command, config *node.Config) error {
	warnings, err := node.Check(config)
	for _, warning := range warnings {
		cmd.PrintErrln("warning:", warning)
	}
	return report(cmd, err, "Nothing in %s stops it from starting.", config.Home)
}
