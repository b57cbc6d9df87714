package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/testnet"
)

// addNetworkFlags adds what "testnet up" and "chaos" share: the programs to run, their genesis and their ports.
func addNetworkFlags(cmd *cobra.Command, spec *testnet.Spec) {
	flags := cmd.Flags()
	flags.Func("app", "kv (the default), a built-in of CometBFT's such as persistent_kvstore, or one ABCI address a "+
		"node: `NAME|ADDR,ADDR,…`",
		func(list string) error {
			for app := range strings.SplitSeq(list, ",") {
				spec.Apps = append(spec.Apps, strings.TrimSpace(app))
			}
			return nil
		})
	addCommandFlag(cmd, &spec.AppCommand, "app-cmd",
		"starts one node's application, listening on {addr} with its data in {dir}")
	addCommandFlag(cmd, &spec.PowerCommand, "power-cmd",
		"prints the transaction that gives {pubkey} the voting power {power}")
	addCommandFlag(cmd, &spec.Genesis.Command, "genesis-cmd", "reads the testnet's genesis, and prints the one to use")
	flags.StringVar(&spec.Genesis.File, "genesis", "",
		"a genesis `file` to take everything from but the validators and the time")
	flags.StringVar(&spec.Genesis.AppStateFile, "app-state", "", "a JSON `file` for the genesis's app_state")
	flags.StringVar(&spec.Binary, "binary", "", "the oort `program` that nodes start on (default this one)")
	flags.StringVar(&spec.UpgradeTo, "upgrade-to", "", "the oort `program` that the upgrade fault moves nodes to")
	usual := "any free range"
	if spec.UsualPorts {
		usual = fmt.Sprintf("%d, or %s", testnet.UsualBasePort, usual)
	}
	flags.IntVar(&spec.BasePort, "base-port", 0, "the first of ten ports a node; RPC is on the second (default "+usual+")")
	addSetFlag(cmd, &spec.Settings)
	flags.Func("first-round", "where round 0's block comes from: `agreement|leader`", func(kind string) error {
		setting := "acs.first_round=" + kind
		spec.Settings = append(spec.Settings, setting)
		return testnet.ValidateSettings([]string{setting})
	})
}

func addCommandFlag(cmd *cobra.Command, command *testnet.Command, name, does string) {
	cmd.Flags().StringVar((*string)(command), name, "", "a shell `command` that "+does)
}
