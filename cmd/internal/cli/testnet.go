package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet"
)

const defaultTestnetDir = ".testnet"

func init() {
	cmd := &cobra.Command{
		Use:   "testnet",
		Short: "Run a network of nodes on this machine, and break it",
		// Without these, a misspelt verb would print the help and succeed, or be taken for a bad flag.
		RunE: refuseUnknownVerb, SuggestionsMinimumDistance: 2,
		FParseErrWhitelist: cobra.FParseErrWhitelist{UnknownFlags: true},
	}
	cmd.AddCommand(newUpCommand(), newDownCommand(), newStatusCommand(), exitsByVerdict(newCheckCommand()),
		newHostsCommand(), newFaultyNodeCommand())
	cmd.AddCommand(newFaultCommands()...)
	root.AddCommand(cmd)
}

func refuseUnknownVerb(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return cmd.Help()
	}
	remedy := fmt.Sprintf("see \"%s --help\"", cmd.CommandPath())
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		remedy = "did you mean " + strings.Join(near, " or ") + "?"
	}
	return fmt.Errorf("unknown command %q: %s", args[0], remedy)
}

func addDirFlag(cmd *cobra.Command) *string {
	dir := cmd.Flags().String("dir", defaultTestnetDir, "the testnet's directory")
	cobra.CheckErr(cmd.MarkFlagDirname("dir"))
	return dir
}

func addSetFlag(cmd *cobra.Command, settings *[]string) {
	cmd.Flags().StringArrayVar(settings, "set", nil,
		"a setting for every node's config.toml, as `section.key=value` (repeatable)")
}

// powerFlags are the two ways to say who validates.
type powerFlags struct {
	cmd    *cobra.Command
	count  int
	powers []int64
}

func addPowerFlags(cmd *cobra.Command) *powerFlags {
	p := &powerFlags{cmd: cmd}
	cmd.Flags().IntVarP(&p.count, "validators", "n", testnet.DefaultValidators, "the number of validators, of equal power")
	cmd.Flags().Int64SliceVar(&p.powers, "powers", nil, "each validator's voting power, as in `5,3,2,1`")
	return p
}

// get returns nil if neither flag was given.
func (p *powerFlags) get() ([]int64, error) {
	switch {
	case !p.cmd.Flags().Changed("validators"):
		return p.powers, nil
	case p.count < 1 || p.count > testnet.MaxNodes:
		return nil, fmt.Errorf("-n must be between 1 and %d", testnet.MaxNodes)
	case p.powers == nil:
		return testnet.EqualPowers(p.count), nil
	case len(p.powers) != p.count:
		return nil, fmt.Errorf("-n is %d, but --powers names %d validators", p.count, len(p.powers))
	}
	return p.powers, nil
}

func newUpCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Start a local network, or resume the one in the directory, until Ctrl-C",
		Args:  cobra.NoArgs,
	}
	spec := testnet.Spec{UsualPorts: true}
	dir, powers := addDirFlag(cmd), addPowerFlags(cmd)
	addNetworkFlags(cmd, &spec)
	cmd.Flags().IntVar(&spec.FullNodes, "full-nodes", 0, "the number of nodes that follow without voting")
	cmd.Flags().BoolVar(&spec.Lab, "all-faults", false, "prepare the nodes for faults of their disks, clocks and honesty")
	cmd.Flags().BoolVar(&spec.Lab, "lab", false, "the earlier name of --all-faults")
	cobra.CheckErr(cmd.Flags().MarkHidden("lab"))
	cmd.Flags().BoolVar(&spec.Load, "load", false,
		"start with the dashboard's load on: 100 key=value transactions a second")
	detached := cmd.Flags().Bool("detach", false, "return once every node has a block, and run on until \"testnet down\"")
	cmd.Flags().DurationVar(&spec.Links.Delay, "delay", 0, "every link's delay, one way")
	cmd.Flags().DurationVar(&spec.Links.Jitter, "jitter", 0, "add up to this much to the delay, at random")
	cmd.Flags().Func("layout", "`world` spreads the nodes over seven regions, with the delays between them",
		func(name string) error {
			if name != "world" {
				return errors.New("the only layout is world")
			}
			spread, err := testnet.ParseFault("delay world", testnet.MaxNodes)
			spec.Setup = []testnet.Fault{spread}
			return err
		})
	cmd.MarkFlagsMutuallyExclusive("layout", "delay")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		spec.Powers, err = powers.get()
		if err != nil {
			return err
		}
		if *detached {
			return detach(cmd, *dir)
		}
		ctx, stop := context.WithCancel(cmd.Context())
		defer stop()
		spec.Stop, spec.Crashed = stop, func(err error) { cmd.PrintErrln(err) }
		network, err := testnet.Start(*dir, spec)
		if err != nil {
			return err
		}
		defer network.Close()
		out := cmd.OutOrStdout()
		fmt.Fprintf(out, "Starting the testnet in %s ...\n", *dir)
		if err := network.WaitReady(ctx, func(hint string) { cmd.PrintErrln(hint) }); err == nil {
			printWelcome(out, network, *dir)
		} else if !errors.Is(err, ctx.Err()) {
			return err
		}
		<-ctx.Done()
		fmt.Fprintf(out, "\nStopping. The same command resumes this chain; delete %s for a new one.\n", *dir)
		return nil
	}
	return cmd
}

func printWelcome(out io.Writer, network *testnet.Network, dir string) {
	manifest, roster := network.Manifest(), network.Roster()
	fmt.Fprintf(out, "\nChain %s is making blocks.\n\n", manifest.ChainID)
	for index, member := range manifest.Nodes {
		role := "full node"
		if owner, validates := roster.Validator(index); validates {
			role = fmt.Sprintf("power %d", roster.Powers[owner])
		}
		fmt.Fprintf(out, "  %-7s %-10s %s   log: %s\n", member.Name, role, member.RPC, member.Log)
	}
	fmt.Fprintf(out, "\nDashboard: %s\n", manifest.Dashboard)

	last := len(manifest.Nodes) - 1
	if app := network.Wiring(0).App; app == testnet.DefaultApp || strings.Contains(app, "kvstore") {
		fmt.Fprintf(out, "\nIn another terminal, write to one node and read from another (values come back in base64):\n\n"+
			"  curl '%s/broadcast_tx_commit?tx=\"name=oort\"'\n  curl '%s/abci_query?data=\"name\"'\n",
			manifest.Nodes[0].RPC, manifest.Nodes[last].RPC)
	}
	fmt.Fprint(out, "\nThen break it:\n\n")
	for _, verb := range suggestedVerbs(len(roster.Powers)) {
		fmt.Fprintf(out, "  %s\n", testnetLine(verb, dir))
	}
	fmt.Fprint(out, "\n"+readyLine)
}

func suggestedVerbs(validators int) []string {
	if validators == 1 {
		return []string{"kill 0", "status", "restart 0", "check"}
	}
	numbers := make([]string, validators)
	for i := range numbers {
		numbers[i] = strconv.Itoa(i)
	}
	halves := strings.Join(numbers[:validators/2], ",") + " " + strings.Join(numbers[validators/2:], ",")
	return []string{"partition " + halves, "status", "heal", "check"}
}

// testnetLine is a command for the user to copy.
func testnetLine(verb, dir string) string {
	line := testnet.ShellQuote(os.Args[0]) + " testnet " + verb
	if dir != defaultTestnetDir {
		line += " --dir " + testnet.ShellQuote(dir)
	}
	return line
}

func newFaultyNodeCommand() *cobra.Command {
	cmd, home := newHomeCommand("lab-node", "Run a testnet's node with the clock and honesty that the testnet gives it",
		func(cmd *cobra.Command, config *node.Config) error {
			return testnet.RunLabNode(cmd.Context(), config)
		})
	home.addSettingFlags(cmd)
	cmd.Hidden = true
	return cmd
}
