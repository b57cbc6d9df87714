package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/chaos"
)

func init() { root.AddCommand(newChaosCommand()) }

type chaosFlags struct {
	chaos.Options
	powers   *powerFlags
	settings []string
	hold     time.Duration
	txs      string
	print    bool
}

func newChaosCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "chaos SCENARIO",
		Short: "Play a scenario of faults on a new local network under load, and check the outcome",
		Long: "Play a scenario of faults on a new local network under load, and check the outcome.\n" +
			"SCENARIO is a TOML file (--print shows the form), or one of:\n\n" + builtInList(),
		Example: "  oort chaos halves\n  oort chaos random -n 7 --seed 42\n  oort chaos halves --print > mine.toml && oort chaos mine.toml",
	}
	cmd.ValidArgsFunction = func(*cobra.Command, []string, string) (names []string, _ cobra.ShellCompDirective) {
		for _, builtIn := range chaos.BuiltIns() {
			names = append(names, cobra.CompletionWithDesc(builtIn.Name, builtIn.Description))
		}
		return names, cobra.ShellCompDirectiveDefault
	}
	f := &chaosFlags{powers: addPowerFlags(cmd)}
	addAppFlag(cmd, &f.Apps)
	addSetFlag(cmd, &f.settings)
	flags := cmd.Flags()
	flags.Uint64Var(&f.Seed, "seed", 0, "fixes a built-in scenario's steps, the load and the jitter (default random)")
	flags.DurationVar(&f.hold, "hold", 4*time.Second, "how long a built-in scenario holds each fault")
	flags.StringVar(&f.txs, "txs", "", "a `file` of your own transactions, one a line: text, in which {n} is a counter, or 0xHEX")
	flags.IntVar(&f.Rate, "rate", 50, "transactions a second")
	flags.DurationVar(&f.Patience, "patience", time.Minute, "how long a quorum may take to commit before that is a violation")
	flags.StringVar(&f.Dir, "dir", "", "a new or empty directory for the reports, logs and homes (default .chaos/SCENARIO-TIME)")
	flags.BoolVar(&f.print, "print", false, "print the scenario as a file, and do not run it")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) != 1 {
			return fmt.Errorf("name one scenario: a TOML file, or one of\n%s", builtInList())
		}
		if !flags.Changed("seed") {
			f.Seed = rand.Uint64N(1_000_000)
		}
		scenario, err := f.scenario(args[0])
		if err != nil {
			return err
		}
		if f.print {
			return scenario.Encode(cmd.OutOrStdout())
		}
		return f.play(cmd, scenario)
	}
	return cmd
}

func builtInList() (list string) {
	for _, builtIn := range chaos.BuiltIns() {
		list += fmt.Sprintf("  %-16s %s\n", builtIn.Name, builtIn.Description)
	}
	return list[:len(list)-1]
}

func (f *chaosFlags) scenario(name string) (scenario chaos.Scenario, err error) {
	powers, err := f.powers.get()
	if err != nil {
		return scenario, err
	}
	builtIns := chaos.BuiltIns()
	switch i := slices.IndexFunc(builtIns, func(b chaos.BuiltIn) bool { return b.Name == name }); {
	case f.hold <= 0 || f.hold > time.Hour:
		err = errors.New("--hold must be above zero and at most 1h")
	case i >= 0 && powers == nil:
		scenario, err = builtIns[i].Scenario(testnet.EqualPowers(testnet.DefaultValidators), f.hold, f.Seed)
	case i >= 0:
		scenario, err = builtIns[i].Scenario(powers, f.hold, f.Seed)
	default:
		if scenario, err = chaos.Load(name); errors.Is(err, fs.ErrNotExist) {
			err = fmt.Errorf("%q is neither a file nor one of\n%s", name, builtInList())
		} else if powers != nil {
			scenario.Powers = powers
		}
	}
	scenario.Settings = append(scenario.Settings, f.settings...)
	return scenario, err
}

func (f *chaosFlags) chooseWorkload() (err error) {
	switch {
	case f.txs != "":
		f.Workload, err = chaos.LoadWorkload(f.txs)
	case len(f.Apps) == 0 || f.Apps[0] == testnet.DefaultApp:
		f.Workload = chaos.ReadsAndWrites
	default:
		f.Workload = chaos.Writes
	}
	return err
}

func (f *chaosFlags) play(cmd *cobra.Command, scenario chaos.Scenario) error {
	if err := f.chooseWorkload(); err != nil {
		return err
	}
	if f.Dir == "" {
		f.Dir = filepath.Join(".chaos", scenario.Name+time.Now().Format("-20060102-150405"))
	}
	if entries, _ := os.ReadDir(f.Dir); len(entries) > 0 {
		return fmt.Errorf("%s is not empty, and a scenario needs a new chain: delete it, or choose another --dir", f.Dir)
	}
	out := cmd.OutOrStdout()
	f.Ready = func(manifest testnet.Manifest) {
		fmt.Fprintf(out, "Watch it at %s\n\n%7s  %-40s %-12s %s\n", manifest.Dashboard, "FROM", "STEP", "THE CHAIN", "MADE")
	}
	f.PhaseEnded = func(phase chaos.Phase) { printPhase(out, phase) }
	fmt.Fprintf(out, "Playing %s on %d nodes with --seed %d. %s\n", scenario.Name, scenario.Size(), f.Seed, scenario.Description)
	report, err := chaos.Run(cmd.Context(), scenario, f.Options)
	if cmd.Context().Err() != nil {
		return errors.New("interrupted before the checks")
	} else if err != nil {
		return err
	}
	fmt.Fprintln(out)
	report.Checks.Print(out)
	if err := report.Write(f.Dir); err != nil {
		return errors.Join(report.Checks.Err(), err)
	}
	fmt.Fprintf(out, "\nReport: %s, with report.json and the nodes' logs beside it.\n", filepath.Join(f.Dir, "report.html"))
	return report.Checks.Err()
}

func printPhase(out io.Writer, phase chaos.Phase) {
	made := fmt.Sprintf("%s in %.1f s", english.Plural(int(phase.Blocks), "block", ""), phase.Length().Seconds())
	if phase.Blocks > 0 && len(phase.Faults) > 0 {
		made += fmt.Sprintf(", the first after %d ms", phase.FirstBlock.Milliseconds())
	}
	fmt.Fprintf(out, "%5.1f s  %-40s %-12s %s\n", phase.Start.Seconds(), phase.Title(), phase.Outlook, made)
}
