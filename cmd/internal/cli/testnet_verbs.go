package cli

import (
	"cmp"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

func newFaultCommands() (commands []*cobra.Command) {
	for _, verb := range testnet.Verbs() {
		cmd := &cobra.Command{
			Use: string(verb.Verb) + " " + verb.Args, Short: verb.Effect, ValidArgsFunction: cobra.NoFileCompletions,
		}
		dir := addDirFlag(cmd)
		var oneWay bool
		if verb.OneWay {
			cmd.Flags().BoolVar(&oneWay, "one-way", false, "only what I sends")
		}
		cmd.RunE = func(cmd *cobra.Command, args []string) error {
			remote, err := testnet.Attach(*dir)
			if err != nil {
				return err
			}
			if oneWay {
				args = append(args, "--one-way")
			}
			return remote.Do(cmd.Context(), string(verb.Verb)+" "+strings.Join(args, " "))
		}
		commands = append(commands, cmd)
	}
	return commands
}

// newViewCommand makes a command that starts from a look at the running testnet.
func newViewCommand(name, short string, run func(*cobra.Command, testnet.View) error) *cobra.Command {
	cmd := &cobra.Command{Use: name, Short: short, Args: cobra.NoArgs, ValidArgsFunction: cobra.NoFileCompletions}
	dir := addDirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		remote, err := testnet.Attach(*dir)
		if err != nil {
			return err
		}
		view, err := remote.View(cmd.Context())
		if err != nil {
			return err
		}
		return run(cmd, view)
	}
	return cmd
}

func newStatusCommand() *cobra.Command {
	return newViewCommand("status", "Show each node's height and what it waits for, and the faults in force", printStatus)
}

func printStatus(cmd *cobra.Command, view testnet.View) error {
	out, decided := cmd.OutOrStdout(), ""
	if len(view.Blocks) > 0 && view.Blocks[0].DecidedIn != "" {
		decided = " (" + view.Blocks[0].DecidedIn + ")"
	}
	fmt.Fprintf(out, "Chain %s, newest block %s ago%s. Dashboard: %s\n\n", view.ChainID,
		view.Quiet.Round(100*time.Millisecond), decided, view.Dashboard)
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NODE\tSTATE\tPOWER\tHEIGHT\tPEERS\tRPC\tDOING")
	for _, member := range view.Nodes {
		height, peers, doing := "-", "-", "-"
		if member.Answered {
			height, peers = strconv.FormatInt(member.Height, 10), strconv.Itoa(member.Peers)
			doing = cmp.Or(member.Trouble, member.Step)
		}
		if len(member.Waiting) > 0 && member.StepAge > time.Second {
			doing += ", waiting for " + strings.Join(member.Waiting, "; ")
		}
		if len(member.Unlinked) > 0 {
			doing += "; no link to " + strings.Join(member.Unlinked, ", ")
		}
		state := strings.Join(append([]string{string(member.State)}, member.Faults...), ", ")
		fmt.Fprintf(table, "%s\t%s\t%d\t%s\t%s\t%s\t%s\n", member.Name, state, member.Power, height,
			peers, member.RPC, doing)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	printLinks(out, view.Links)
	if view.Outage != "" {
		fmt.Fprintf(out, "\"outage %s\" is in force, until \"outage off\".\n", view.Outage)
	}
	return nil
}

// printLinks groups the links by what is done to them.
func printLinks(out io.Writer, links [][]testnet.Shape) {
	var order []string
	alike := map[string][]string{}
	for from := range links {
		for to, shape := range links[from] {
			arrow := "->"
			if shape == links[to][from] {
				arrow = "<->"
			}
			if description := describeShape(shape); description != "" && (arrow == "->" || from < to) {
				if alike[description] == nil {
					order = append(order, description)
				}
				alike[description] = append(alike[description], fmt.Sprint(from, arrow, to))
			}
		}
	}
	fmt.Fprintln(out)
	if order == nil {
		fmt.Fprintln(out, "All links are open.")
	}
	for _, description := range order {
		fmt.Fprintf(out, "Links %s: %s\n", strings.Join(alike[description], " "), description)
	}
}

func describeShape(shape testnet.Shape) string {
	var parts []string
	if shape.Cut {
		parts = append(parts, "cut")
	}
	if shape.Delay > 0 {
		parts = append(parts, "delay "+shape.Delay.String())
	}
	if shape.Jitter > 0 {
		parts = append(parts, "jitter "+shape.Jitter.String())
	}
	if shape.Bandwidth > 0 {
		parts = append(parts, humanize.Bytes(uint64(shape.Bandwidth))+"/s")
	}
	return strings.Join(parts, ", ")
}

func newCheckCommand() *cobra.Command {
	return newViewCommand("check", "Read the chain from every running node and check it", checkChain)
}

func checkChain(cmd *cobra.Command, view testnet.View) error {
	var sources []check.Source
	for _, member := range view.Nodes {
		if member.State != testnet.Running {
			fmt.Fprintf(cmd.OutOrStdout(), "%s is %s, and is left out.\n", member.Name, member.State)
			continue
		}
		client, err := member.Client()
		if err != nil {
			return err
		}
		sources = append(sources, check.Source{Name: member.Name, RPC: client})
	}
	ledger, err := check.Read(cmd.Context(), sources)
	if err != nil {
		return err
	}
	results := ledger.Results()
	results.Print(cmd.OutOrStdout())
	return verdict(results)
}
