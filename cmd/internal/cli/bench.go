package cli

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/testnet/bench"
)

func init() { root.AddCommand(newBenchCommand()) }

func newBenchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure Oort beside CometBFT, as processes on this machine",
		Long: "Measure Oort beside CometBFT, as processes on this machine, which should be otherwise idle.\n\n" +
			"The cases:\n" + caseList(),
		Example: "  make bench\n  oort bench --case 'latency-4-(loopback|50ms)' --duration 5s\n" +
			"  oort bench --case '^throughput-4$' --engines leader --profile",
		Args: cobra.NoArgs,
	}
	var options bench.Options
	flags := cmd.Flags()
	filter := flags.String("case", "", "run only the cases whose names match this regular expression")
	engines := flags.StringSlice("engines", nil, "the contenders, in the place of each case's own: "+
		"agreement, leader, main (Oort's), defaults, tuned, fitted (CometBFT's), or oort for the case's own of Oort's")
	flags.DurationVar(&options.Duration, "duration", 15*time.Second,
		"how long to measure each contender; cases with slow blocks take a multiple")
	flags.StringVar(&options.Dir, "dir", ".bench", "the directory for the results, and for the nodes while they run")
	flags.StringVar(&options.CometBFT, "cometbft", "",
		"CometBFT's program (default the one beside this program, or on the PATH)")
	flags.StringVar(&options.Baseline, "baseline", "",
		"another oort `program`, such as the last release, to measure beside this one")
	flags.IntVar(&options.TxSize, "tx-size", 0, "the `bytes` of a transaction (default each case's own, usually 256)")
	flags.IntVar(&options.UploadMbit, "upload-mbit", 0, "limit what each node sends to so many `megabits` a second")
	flags.BoolVar(&options.SleepingApp, "sleeping-app", false, "run an application that sleeps where a real one computes")
	flags.Uint64Var(&options.Seed, "seed", 1, "fixes the transactions, their arrivals and the jitter")
	flags.BoolVar(&options.Profile, "profile", false,
		"write CASE.ENGINE.cpu.prof and .allocs.prof of one Oort node, for go tool pprof")
	flags.StringArrayVar(&options.OortSettings, "set", nil, "a setting for Oort, as `section.key=value` (repeatable)")
	flags.StringArrayVar(&options.CometSettings, "cometbft-set", nil,
		"a setting for CometBFT, as `section.key=value` (repeatable)")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cases, err := chooseCases(*filter, *engines)
		if err != nil {
			return err
		}
		if slices.ContainsFunc(cases, bench.Case.NeedsCometBFT) {
			options.CometBFT, err = findCometBFT(options.CometBFT)
			if err != nil {
				return err
			}
		}
		if options.Baseline != "" {
			options.Baseline, err = exec.LookPath(options.Baseline)
			if err != nil {
				return fmt.Errorf("--baseline must name an oort program: %w", err)
			}
			for i := range cases {
				cases[i].Contenders = append(cases[i].Contenders, bench.Baseline)
			}
		}
		if err := options.Validate(); err != nil {
			return err
		}
		if err := os.MkdirAll(options.Dir, 0o755); err != nil {
			return err
		}
		return runBench(cmd, cases, options)
	}
	return cmd
}

func caseList() (list string) {
	for _, c := range bench.Cases() {
		list += fmt.Sprintf("  %-27s %-38s %s\n", c.Name, c.Title, strings.Join(c.Contenders, " "))
	}
	return strings.TrimSuffix(list, "\n")
}

func chooseCases(filter string, engines []string) (chosen []bench.Case, err error) {
	pattern, err := regexp.Compile(filter)
	if err != nil {
		return nil, fmt.Errorf("--case: %w", err)
	}
	for _, c := range bench.Cases() {
		if len(engines) > 0 {
			c, err = c.With(engines)
			if err != nil {
				return nil, err
			}
		}
		if pattern.MatchString(c.Name) && len(c.Contenders) > 0 {
			chosen = append(chosen, c)
		}
	}
	if chosen == nil {
		return nil, fmt.Errorf("no case for those engines matches %q. The cases:\n%s", filter, caseList())
	}
	return chosen, nil
}

func findCometBFT(named string) (string, error) {
	candidates := []string{named}
	if self, err := os.Executable(); named == "" && err == nil {
		candidates = []string{filepath.Join(filepath.Dir(self), "cometbft"), "cometbft"}
	}
	for _, candidate := range candidates {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf(`found no program %s: "make bench" builds it, or name it with --cometbft`,
		strings.Join(candidates, " or "))
}

// runBench saves after every case, so that an interrupted run keeps what it has measured.
func runBench(cmd *cobra.Command, cases []bench.Case, options bench.Options) error {
	report, ctx := bench.NewReport(options), cmd.Context()
	for _, c := range cases {
		var results []bench.Result
		for _, contender := range c.Contenders {
			result := bench.Run(ctx, c, contender, options)
			if ctx.Err() != nil {
				report.Print(cmd.OutOrStdout())
				return errors.New("interrupted")
			}
			cmd.PrintErrf("%6s  %-27s %-9s %s\n", time.Since(report.Started).Round(time.Second), c.Name, contender,
				result.Headline(c.Measure))
			results = append(results, result)
		}
		report.Add(c, results)
		if err := report.Write(options.Dir); err != nil {
			return err
		}
	}
	cmd.PrintErrf("\nWrote bench.json, bench.md and bench.svg in %s.\n\n", options.Dir)
	report.Print(cmd.OutOrStdout())
	return report.Err()
}
