// Package cli is the oort command line.
package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/node"
)

// Each file adds its commands to root in an init function.
var root = &cobra.Command{
	Use:           "oort",
	Short:         "An asynchronous BFT consensus engine for ABCI applications",
	Version:       node.Version,
	SilenceUsage:  true,
	SilenceErrors: true,
}

// Main runs the command that os.Args names, and exits with a status above zero if it fails.
func Main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// The first signal asks for a clean stop, and a second one kills.
	context.AfterFunc(ctx, stop)
	acceptCometBFTsSpellings()
	refuseUnknownSubcommands(root)
	root.SetVersionTemplate("{{.Version}}\n")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return fmt.Errorf("%w (see \"%s --help\")", err, cmd.CommandPath())
	})
	if err := root.ExecuteContext(ctx); err != nil {
		fmt.Fprintln(os.Stderr, "oort:", err)
		os.Exit(exitStatus(err))
	}
}

// refuseUnknownSubcommands is needed below the root, where Cobra would print the help and succeed.
func refuseUnknownSubcommands(parent *cobra.Command) {
	for _, cmd := range parent.Commands() {
		if cmd.HasSubCommands() && !cmd.Runnable() {
			cmd.Args = cobra.NoArgs
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
		refuseUnknownSubcommands(cmd)
	}
}

type exitCoder interface {
	error
	ExitCode() int
}

// exitStatus is 1, unless the error names another failing status.
func exitStatus(err error) int {
	if coded, names := errors.AsType[exitCoder](err); names && coded.ExitCode() > 0 {
		return coded.ExitCode()
	}
	return 1
}
