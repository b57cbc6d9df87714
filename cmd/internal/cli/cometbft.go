package cli

import (
	"slices"
	"strings"

	"github.com/cometbft/cometbft/cmd/cometbft/commands"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/oortbft/oort/node"
)

func init() {
	light := commands.LightCmd
	light.Short = "Serve an RPC proxy that verifies a node's answers with CometBFT's light client"
	light.Example = "  oort light CHAIN_ID --primary http://127.0.0.1:26657 --witnesses http://127.0.0.1:26667 --height 1 --hash HASH"
	root.AddCommand(light)
}

// acceptCometBFTsSpellings lets scripts that were written for cometbft run unchanged: a command's name
// with underscores, a setting's flag with hyphens, and the flags that it takes on every command.
func acceptCometBFTsSpellings() {
	settings := map[string]pflag.NormalizedName{}
	for _, key := range node.DefaultConfig("").Keys() {
		settings[strings.ReplaceAll(key.Name, "_", "-")] = pflag.NormalizedName(key.Name)
	}
	for _, cmd := range root.Commands() {
		if underscored := strings.ReplaceAll(cmd.Name(), "-", "_"); underscored != cmd.Name() {
			cmd.Aliases = append(cmd.Aliases, underscored)
		}
		acceptGlobalFlags(cmd)
		if cmd.Flags().Lookup("set") != nil {
			cmd.Flags().SetNormalizeFunc(func(_ *pflag.FlagSet, name string) pflag.NormalizedName {
				if key, isSetting := settings[name]; isSetting {
					return key
				}
				return pflag.NormalizedName(name)
			})
		}
	}
}

// homeless are CometBFT's commands that take --home there, and have no use for it.
var homeless = []string{"version", "gen-validator", "light"}

func acceptGlobalFlags(cmd *cobra.Command) {
	for _, sub := range cmd.Commands() {
		acceptGlobalFlags(sub)
	}
	if cmd.Flags().Lookup("home") == nil && !slices.Contains(homeless, cmd.Name()) {
		return
	}
	ignoreSwitch(cmd, "trace")
	for _, name := range []string{"home", "log_level"} {
		if cmd.Flags().Lookup(name) == nil {
			cmd.Flags().String(name, "", "")
			cobra.CheckErr(cmd.Flags().MarkHidden(name))
		}
	}
}

// ignoreSwitch accepts one of CometBFT's flags that makes no difference here.
func ignoreSwitch(cmd *cobra.Command, name string) {
	cmd.Flags().Bool(name, false, "")
	cobra.CheckErr(cmd.Flags().MarkHidden(name))
}
