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
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/chaos"
)

func init() { root.AddCommand(exitsByVerdict(newChaosCommand())) }

type chaosFlags struct {
	chaos.Options
	powers      *powerFlags
	network     testnet.Spec
	runs, tries int
	hold        time.Duration
	print       bool
}

func newChaosCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "chaos SCENARIO",
		Short: "Play a scenario of faults on a new local network under load, and check the outcome",
		Long: "Play a scenario of faults on a new local network under load, and check the outcome.\n" +
			"It exits with 1 for a violation, and with 2 if it could not play.\n" +
			"SCENARIO is a TOML file (--print shows the form), or one of:\n\n" + builtInList(),
		Example: "  oort chaos halves\n  oort chaos random -n 7 --seed 42\n" +
			"  oort chaos halves --print > mine.toml && oort chaos mine.toml\n" +
			"  oort chaos --runs 20 --app-cmd './myapp --listen {addr} --data {dir}' --txs txs.txt",
	}
	cmd.ValidArgsFunction = func(*cobra.Command, []string, string) (names []string, _ cobra.ShellCompDirective) {
		for _, builtIn := range chaos.BuiltIns() {
			names = append(names, cobra.CompletionWithDesc(builtIn.Name, builtIn.Description))
		}
		return names, cobra.ShellCompDirectiveDefault
	}
	f := &chaosFlags{powers: addPowerFlags(cmd)}
	addNetworkFlags(cmd, &f.network)
	addCommandFlag(cmd, &f.TxCommand, "txs-cmd",
		"prints transactions as --txs has them; each of --senders runs it, as {sender}")
	addCommandFlag(cmd, &f.CheckCommand, "check-cmd", "is one more check at the end, given {rpc} or {manifest}")
	flags := cmd.Flags()
	flags.Uint64Var(&f.Seed, "seed", 0, "fixes a built-in scenario's steps, the load and the jitter (default random)")
	flags.DurationVar(&f.hold, "hold", 4*time.Second, "how long a built-in scenario holds each fault")
	flags.StringVar(&f.TxFile, "txs", "",
		"a `file` (- for standard input) of your own transactions, one a line: text, in which {n} is a counter, or 0xHEX")
	flags.IntVar(&f.Senders, "senders", 0,
		"this many senders each see a transaction into a block before their next, for account sequences")
	flags.IntVar(&f.runs, "runs", 0, "play this many runs, from --seed upwards, and shrink the first that fails")
	flags.IntVar(&f.tries, "shrink-tries", 40, "the most runs to spend on shrinking")
	flags.IntVar(&f.Rate, "rate", 50, "transactions a second")
	flags.DurationVar(&f.Patience, "patience", time.Minute,
		"how long a quorum may take to commit before that is a violation")
	flags.StringVar(&f.Dir, "dir", "",
		"a new or empty directory for the reports, logs and homes (default .chaos/SCENARIO-TIME)")
	flags.BoolVar(&f.print, "print", false, "print the scenario as a file, and do not run it")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 && f.runs > 0 {
			args = []string{"random"}
		}
		if len(args) != 1 {
			return fmt.Errorf("name one scenario: a TOML file, or one of\n%s", builtInList())
		}
		if !flags.Changed("seed") {
			f.Seed = rand.Uint64N(1_000_000)
		}
		if err := f.complete(); err != nil {
			return err
		}
		f.Command = replayWords(flags)
		scenario, err := f.scenario(args[0], f.Seed)
		if err != nil {
			return err
		}
		if f.print {
			return scenario.Encode(cmd.OutOrStdout())
		}
		if f.Dir == "" {
			f.Dir = filepath.Join(".chaos", scenario.Name+time.Now().Format("-20060102-150405"))
		}
		if entries, _ := os.ReadDir(f.Dir); len(entries) > 0 {
			return fmt.Errorf("%s is not empty, and a scenario needs a new chain: delete it, or choose another --dir", f.Dir)
		}
		if f.runs > 0 {
			return f.search(cmd, args[0])
		}
		return f.play(cmd, scenario)
	}
	return cmd
}

// replayWords is this command, less what differs from one run to the next.
func replayWords(flags *pflag.FlagSet) []string {
	words := []string{os.Args[0], "chaos"}
	// The arguments have been parsed once already, so this cannot fail.
	_ = flags.ParseAll(os.Args[1:], func(flag *pflag.Flag, value string) error {
		if !slices.Contains([]string{"seed", "txs", "dir", "hold", "runs", "shrink-tries"}, flag.Name) {
			words = append(words, "--"+flag.Name+"="+value)
		}
		return nil
	})
	return words
}

func builtInList() (list string) {
	for _, builtIn := range chaos.BuiltIns() {
		list += fmt.Sprintf("  %-16s %s\n", builtIn.Name, builtIn.Description)
	}
	return list[:len(list)-1]
}

func (f *chaosFlags) scenario(name string, seed uint64) (scenario chaos.Scenario, err error) {
	powers, err := f.powers.get()
	if err != nil {
		return scenario, err
	}
	builtIns, options := chaos.BuiltIns(), f.Options
	options.Seed = seed
	switch i := slices.IndexFunc(builtIns, func(b chaos.BuiltIn) bool { return b.Name == name }); {
	case f.hold <= 0 || f.hold > time.Hour:
		err = errors.New("--hold must be above zero and at most 1h")
	case i >= 0 && powers == nil:
		scenario, err = builtIns[i].ScenarioFor(options, testnet.EqualPowers(testnet.DefaultValidators), f.hold)
	case i >= 0:
		scenario, err = builtIns[i].ScenarioFor(options, powers, f.hold)
	default:
		scenario, err = chaos.Load(name)
		if errors.Is(err, fs.ErrNotExist) {
			err = fmt.Errorf("%q is neither a file nor one of\n%s", name, builtInList())
		} else if powers != nil {
			scenario.Powers = powers
		}
	}
	scenario.Settings = override(scenario.Settings, f.network.Settings)
	return scenario, err
}

// override leaves out the settings that later ones replace, so that a report shows only those in force.
func override(settings, later []string) []string {
	for _, setting := range later {
		key, _, _ := strings.Cut(setting, "=")
		settings = slices.DeleteFunc(settings, func(earlier string) bool { return strings.HasPrefix(earlier, key+"=") })
		settings = append(settings, setting)
	}
	return settings
}

// complete fills in the options from the flags that are not theirs.
func (f *chaosFlags) complete() error {
	n := f.network
	f.Binary, f.UpgradeTo = n.Binary, n.UpgradeTo
	f.Apps, f.AppCommand, f.PowerCommand = n.Apps, n.AppCommand, n.PowerCommand
	f.Genesis, f.BasePort, f.Workload = n.Genesis, n.BasePort, chaos.Writes
	if f.TxFile == "-" {
		f.TxFile = "/dev/stdin"
	}
	if n.RunsKV() {
		f.Workload = chaos.ReadsAndWrites
	}
	switch {
	case f.TxFile != "" && f.TxCommand != "":
		return errors.New("give --txs or --txs-cmd, not both")
	case f.runs < 0 || f.tries < 0:
		return errors.New("--runs and --shrink-tries cannot be negative")
	case f.runs > 0 && len(n.Apps) > 0 && strings.Contains(n.Apps[0], ":"):
		return errors.New("each of --runs needs applications with no state: have them started with --app-cmd")
	}
	return nil
}

func (f *chaosFlags) play(cmd *cobra.Command, scenario chaos.Scenario) error {
	out := cmd.OutOrStdout()
	f.Ready = func(manifest testnet.Manifest) {
		fmt.Fprintf(out, "Watch it at %s\n\n%7s  %-40s %-12s %s\n", manifest.Dashboard, "FROM", "STEP", "THE CHAIN", "MADE")
	}
	f.PhaseEnded = func(phase chaos.Phase) { printPhase(out, phase) }
	fmt.Fprintf(out, "Playing %s on %d nodes with --seed %d. %s\n", scenario.Name, scenario.Size(),
		f.Seed, scenario.Description)
	if len(scenario.Settings) > 0 {
		fmt.Fprintf(out, "Settings: %s\n", strings.Join(scenario.Settings, ", "))
	}
	report, err := chaos.Run(cmd.Context(), scenario, f.Options)
	if cmd.Context().Err() != nil {
		return errors.New("interrupted before the checks")
	} else if err != nil {
		return err
	}
	fmt.Fprintln(out)
	report.Print(out)
	if err := report.Write(f.Dir); err != nil {
		return errors.Join(verdict(report.Checks), err)
	}
	fmt.Fprintf(out, "\nReport: %s, with report.json, junit.xml and the logs beside it.\n",
		filepath.Join(f.Dir, "report.html"))
	return verdict(report.Checks)
}

func (f *chaosFlags) search(cmd *cobra.Command, name string) error {
	out := cmd.OutOrStdout()
	fmt.Fprintf(out, "Playing %s %s from --seed %d, in %s.\n\n", name, english.Plural(f.runs, "time", ""), f.Seed, f.Dir)
	failure, err := chaos.Search{
		Options: f.Options, Runs: f.runs, Tries: f.tries,
		Draw: func(seed uint64) (chaos.Scenario, error) { return f.scenario(name, seed) },
		Played: func(dir string, scenario chaos.Scenario, report *chaos.Report) {
			outcome := "ok"
			if err := report.Checks.Err(); err != nil {
				outcome = err.Error()
			}
			fmt.Fprintf(out, "%-14s %3d steps %4.0f s  %s\n", filepath.Base(dir), len(scenario.Steps),
				report.Duration.Seconds(), outcome)
		},
	}.Run(cmd.Context())
	switch {
	case failure == nil && cmd.Context().Err() != nil:
		return errors.New("interrupted before the last run")
	case failure == nil && err == nil:
		fmt.Fprintln(out, "\nNo run had a violation.")
		return nil
	case failure == nil:
		return err
	}
	path := filepath.Join(f.Dir, chaos.ShrunkFile)
	shrunk, readErr := os.ReadFile(path)
	fmt.Fprintln(out)
	failure.Print(out)
	fmt.Fprintf(out, "\nThe shortest scenario that failed is %s:\n\n%s", path, shrunk)
	return errors.Join(verdict(failure.Checks), err, readErr)
}

func printPhase(out io.Writer, phase chaos.Phase) {
	made := fmt.Sprintf("%s in %.1f s", english.Plural(int(phase.Blocks), "block", ""), phase.Length().Seconds())
	if phase.Blocks > 0 && len(phase.Faults) > 0 {
		made += fmt.Sprintf(", the first after %d ms", phase.FirstBlock.Milliseconds())
	}
	fmt.Fprintf(out, "%5.1f s  %-40s %-12s %s\n", phase.Start.Seconds(), phase.Title(), phase.Outlook, made)
}
