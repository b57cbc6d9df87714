package cli

import (
	"fmt"
	"runtime"
	"runtime/debug"

	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/version"
	"github.com/spf13/cobra"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/node"
)

func init() {
	showNodeID, _ := newHomeCommand("show-node-id", "Print the node's libp2p peer ID", printNodeID)
	showValidator, _ := newHomeCommand("show-validator", "Print the validator's public key, as a genesis file holds it", printValidator)
	ignoreSwitch(showNodeID, "libp2p")
	root.AddCommand(showNodeID, showValidator, newVersionCommand())
}

func printNodeID(cmd *cobra.Command, config *node.Config) error {
	id, err := node.PeerID(config)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(cmd.OutOrStdout(), id)
	return err
}

func printValidator(cmd *cobra.Command, config *node.Config) error {
	if config.PrivValidatorListenAddr != "" {
		return fmt.Errorf("this node signs through a remote signer at %s: ask the signer, or the running node's /status", config.PrivValidatorListenAddr)
	}
	key, err := node.ValidatorKey(config)
	if err != nil {
		return err
	}
	text, err := cmtjson.Marshal(key)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s\n", text)
	return err
}

func newVersionCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "version", Short: "Print Oort's version", Args: cobra.NoArgs}
	verbose := cmd.Flags().BoolP("verbose", "v", false, "also print the commit, and the versions of the formats")
	addHomeFlag(cmd) // scripts pass it to every command
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		text := node.Version
		if *verbose {
			text = versions()
		}
		_, err := fmt.Fprintln(cmd.OutOrStdout(), text)
		return err
	}
	return cmd
}

func versions() string {
	return fmt.Sprintf("oort   %s\ncommit %s\nwire   %d\ndata   %d\nabci   %s\nblock  %d\ngo     %s",
		node.Version, commit(), link.WireVersion, node.DataFormat,
		version.ABCISemVer, version.BlockProtocol, runtime.Version())
}

// commit is known to a binary that was built in a Git checkout.
func commit() string {
	revision, suffix := "unknown", ""
	if info, isKnown := debug.ReadBuildInfo(); isKnown {
		for _, setting := range info.Settings {
			if setting.Key == "vcs.revision" {
				revision = setting.Value
			} else if setting.Key == "vcs.modified" && setting.Value == "true" {
				suffix = " with changes"
			}
		}
	}
	return revision + suffix
}
