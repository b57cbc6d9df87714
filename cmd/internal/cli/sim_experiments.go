package cli

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/internal/simulation/experiments"
)

func experimentCommands() []*cobra.Command {
	var commands []*cobra.Command
	for _, experiment := range experiments.All() {
		commands = append(commands, newExperimentCommand(experiment))
	}
	return commands
}

func newExperimentCommand(experiment experiments.Experiment) *cobra.Command {
	options := experiment.Defaults
	var plotFile string
	command := &cobra.Command{
		Use:   experiment.Name,
		Short: experiment.Summary,
		Args:  cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			report, err := experiment.Run(cmd.Context(), options)
			if err != nil {
				return err
			}
			fmt.Fprint(cmd.OutOrStdout(), report.Text())
			if plotFile == "" {
				return nil
			}
			if err := os.WriteFile(plotFile, report.Chart.SVG(), 0o644); err != nil {
				return fmt.Errorf("cannot write the plot; choose another place with --plot: %w", err)
			}
			fmt.Fprintln(cmd.OutOrStdout(), "The plot is in", plotFile)
			return nil
		},
	}
	flags := command.Flags()
	flags.Uint64Var(&options.Seed, "seed", options.Seed, "the seed that fixes all runs")
	flags.IntVar(&options.Trials, "trials", options.Trials, "runs of the smallest case; costlier cases get fewer")
	flags.StringVar(&plotFile, "plot", experiment.Name+".svg", `the SVG file to write, or "" for none`)
	if experiment.Size != "" {
		flags.IntVar(&options.Largest, "largest", options.Largest, "the largest "+experiment.Size+" to run")
	}
	return command
}
