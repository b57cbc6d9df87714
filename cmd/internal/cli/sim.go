package cli

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/internal/simulation/enginesim"
)

func init() { root.AddCommand(newSimCommand()) }

func newSimCommand() *cobra.Command {
	var (
		seed uint64
		runs int
	)
	command := &cobra.Command{
		Use:   "sim",
		Short: "Run the engine on a simulated network and disk, with faults",
		Long: "Runs real engines through crashes, partitions and Byzantine validators, checking safety all along and\n" +
			"progress at the end. A seed fixes a run. One run prints all that happens; many print a summary.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			out := cmd.OutOrStdout()
			if runs < 1 {
				return errors.New("--runs must be at least 1")
			}
			if runs == 1 {
				stats, err := enginesim.Run(seed, out)
				return summarise(out, runs, stats, err)
			}
			stats, err := enginesim.Soak(cmd.Context(), seed, runs, func(done int) {
				if done%1000 == 0 {
					fmt.Fprintf(cmd.ErrOrStderr(), "%d of %d runs\n", done, runs)
				}
			})
			return summarise(out, runs, stats, err)
		},
	}
	command.Flags().Uint64Var(&seed, "seed", 1, "the seed of the first run")
	command.Flags().IntVar(&runs, "runs", 1, "how many consecutive seeds to run")
	command.AddCommand(experimentCommands()...)
	command.AddCommand(harmCommand(), scaleCommand())
	return command
}

func harmCommand() *cobra.Command {
	var heights, validators int
	command := &cobra.Command{
		Use:   "harm",
		Short: "Measure what hostile validators can cost a chain",
		Long: "Prints, for each first round, strategy and network: the block rate over that with those validators down; their\n" +
			"share of block space over their share of the power; and the least share of the commits that an honest validator\n" +
			"is in at a timeout_commit of 1 s. Fails if any is past the bounds in docs/security.md.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if heights < 1 || validators < 4 {
				return errors.New("--heights must be at least 1, and --validators at least 4")
			}
			return enginesim.Harm(cmd.Context(), cmd.OutOrStdout(), heights, validators)
		},
	}
	command.Flags().IntVar(&heights, "heights", 1000, "how many heights each run lasts")
	command.Flags().IntVar(&validators, "validators", 31, "leave out the networks that are larger, but for the smallest")
	return command
}

func scaleCommand() *cobra.Command {
	var scale enginesim.Scale
	command := &cobra.Command{
		Use:   "scale",
		Short: "Measure the engine with the validator set of a public chain",
		Long: "Runs real engines in the world layout, with power in proportion to 1/(rank+2) and transactions of 256 bytes.\n" +
			"Prints the block rate in simulated time, and what a block costs a validator in bytes, signatures and CPU time.",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if min(scale.Megabits, scale.TxsPerSecond, scale.WarmUp, scale.Blocks) < 1 || scale.Validators < 4 || scale.EarlyRounds < 0 {
				return errors.New("--megabits, --rate, --warm-up and --blocks must be at least 1, --validators at least 4, and --early-rounds at least 0")
			}
			if scale.PercentDown < 0 || scale.PercentDown > 30 {
				return errors.New("--down must be from 0 to 30, or no quorum is left")
			}
			result, err := scale.Run(cmd.Context())
			if err != nil {
				return err
			}
			return result.Write(cmd.OutOrStdout())
		},
	}
	flags := command.Flags()
	flags.Uint64Var(&scale.Seed, "seed", 1, "the seed, which chooses who is down and the load")
	flags.IntVar(&scale.Validators, "validators", 150, "how many validators there are")
	flags.IntVar(&scale.Megabits, "megabits", 100, "each validator's bandwidth each way, in Mbit/s")
	flags.IntVar(&scale.PercentDown, "down", 5, "the percentage of the power that is down")
	flags.IntVar(&scale.TxsPerSecond, "rate", 3200, "transactions a second")
	flags.IntVar(&scale.WarmUp, "warm-up", 5, "how many blocks are not measured")
	flags.IntVar(&scale.Blocks, "blocks", 20, "how many blocks are measured")
	flags.IntVar(&scale.EarlyRounds, "early-rounds", 3, "acs.early_rounds; with 0 the main protocol decides every block")
	flags.StringVar(&scale.FirstRound, "first-round", "", "acs.first_round (default leader, or agreement with no early rounds)")
	flags.IntVar(&scale.InjectedBytes, "injected", 0, "how many bytes the application adds to each proposal")
	flags.StringVar(&scale.Sharing, "sharing", "auto", "acs.sharing")
	return command
}

func summarise(out io.Writer, runs int, s enginesim.Stats, violation error) error {
	if violation != nil {
		return violation
	}
	_, err := fmt.Fprintf(out, "runs: %d, no violation\nblocks: %d, with %d transactions and %d pieces of evidence\n"+
		"commits at honest nodes: %d by a leader, %d by early rounds, %d by the main protocol, %d fetched; %d blocks took more than two rounds\n"+
		"faults: %d crashes, %d of them in a write; %d lost logs; %d reports of misbehaviour; %d links to liars dropped\n"+
		"after the faults: each block within %d message delays, but for %d runs in which a third of the power was faulty or had lost its log after precommitting\n",
		runs, s.Blocks, s.Txs, s.Evidence, s.QuickRound, s.EarlyRound, s.MainProtocol, s.Fetched, s.PastRoundOne,
		s.Crashes, s.DiskFailures, s.LostLogs, s.Accusations, s.Drops, s.Recovery, s.Silenced)
	return err
}
