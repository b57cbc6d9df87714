package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/oortbft/oort/testnet/check"
)

// A notJudged error is anything that kept a check from its verdict. Status 1 is left to mean a violation.
type notJudged struct{ error }

func (notJudged) ExitCode() int   { return 2 }
func (e notJudged) Unwrap() error { return e.error }

// A violation is the verdict of checks that failed.
type violation struct{ error }

// exitsByVerdict makes a command exit with 1 for a violation, and with 2 for any other error.
func exitsByVerdict(cmd *cobra.Command) *cobra.Command {
	run, checkArgs := cmd.RunE, cmd.Args
	cmd.Args = cobra.ArbitraryArgs
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var err error
		if checkArgs != nil {
			err = checkArgs(cmd, args)
		}
		if err == nil {
			err = run(cmd, args)
		}
		if _, judged := errors.AsType[violation](err); judged || err == nil {
			return err
		}
		return notJudged{err}
	}
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return notJudged{cmd.Parent().FlagErrorFunc()(cmd, err)}
	})
	return cmd
}

func verdict(results check.Results) error {
	if err := results.Err(); err != nil {
		return violation{err}
	}
	return nil
}
