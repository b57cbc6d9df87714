package chaos

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

// judge reads the chain back from every running node and makes the report.
func (r *runner) judge(ctx context.Context, scenario Scenario) (*Report, error) {
	report := &Report{
		Version: reportVersion, Scenario: scenario.Name, Description: scenario.Description, Seed: r.Seed,
		Roster: scenario.Roster, Settings: scenario.Settings, Started: r.observer.start, Duration: time.Since(r.observer.start),
		Phases: r.phases, Heights: r.observer.sightings, StepsPlayed: r.played, Tallies: tally(r.load.fates),
	}
	var sources []check.Source
	for index, member := range r.network.Manifest().Nodes {
		if member.State == testnet.Running {
			sources = append(sources, check.Source{Name: member.Name, RPC: r.network.Client(index)})
		}
	}
	ledger, err := check.Read(ctx, sources)
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil:
		unread := check.Result{Name: check.OneBlock}
		unread.Failf("the chain could not be read back: %v", err)
		report.Checks = check.Results{unread}
	default:
		report.Checks = append(ledger.Results(), ledger.Kept(r.load.calls), ledger.Linearize(r.load.calls),
			judgeStalls(r.phases, ledger.Blocks, r.observer, r.skew))
	}
	for _, call := range r.load.calls {
		report.Calls = append(report.Calls, Call{Sent: call.Sent, Took: call.Answered - call.Sent, Height: call.Height})
	}

	r.progress.Summary = english.Plural(countOutlook(r.phases, MustCommit), "phase", "")
	r.health.Summary = fmt.Sprintf("%d calls of /health", r.healthAsked)
	own := r.runOwnCheck(ctx)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	report.FirstErrors = firstErrors(r.network.Manifest().Nodes)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.crashes.Summary = english.Plural(scenario.Size(), "node", "")
	report.Checks = append(report.Checks, r.judgeAnswers(), r.crashes, r.progress, r.health, r.live, judgeLoad(report.Tallies), own)
	report.Passed = report.Checks.Err() == nil
	return report, nil
}

// judgeStalls looks for a block that was both begun and seen while no quorum could talk. A block's
// time is that of the commit before it, so one that was under way when the fault struck is older,
// unless clocks have been ahead by skew.
func judgeStalls(phases []Phase, blocks []check.Block, o *observer, skew time.Duration) check.Result {
	stalls := countOutlook(phases, MustStall)
	result := check.Result{Name: NoProgress, Summary: english.Plural(stalls, "phase", "")}
	if stalls == 0 {
		result.Skipped, result.Summary = true, "no phase ruled a quorum out"
	}
	for _, phase := range phases {
		begun := slices.IndexFunc(blocks, func(b check.Block) bool { return b.Time.After(o.start.Add(phase.Start + skew)) })
		if phase.Outlook != MustStall || begun < 0 {
			continue
		}
		if at, ok := o.firstSeen(blocks[begun].Height); ok && at < phase.End {
			result.Failf("block %d was made after %s", blocks[begun].Height, phase.Title())
		}
	}
	return result
}

// judgeLoad keeps a run whose transactions were all turned away, or all failed, from passing.
func judgeLoad(tallies []Tally) check.Result {
	var sent, good int
	for _, t := range tallies {
		if sent += t.Count; t.Result == succeeded {
			good += t.Count
		}
	}
	result := check.Result{Name: LoadTaken, Summary: fmt.Sprintf("%d of %d transactions succeeded", good, sent)}
	switch {
	case sent == 0:
		result.Failf("none was sent")
	case good == 0:
		result.Failf("none succeeded; %d %s\nGive the application transactions that it takes, with --txs or --txs-cmd", tallies[0].Count, tallies[0])
	}
	return result
}

func (r *runner) judgeAnswers() check.Result {
	count, disputes := r.network.ProposalAnswers()
	result := check.Result{Name: SameAnswer, Summary: english.Plural(count, "answer", "")}
	if count == 0 {
		result.Skipped, result.Summary = true, "needs --app-cmd and ABCI over a socket"
	}
	for _, dispute := range disputes {
		result.Failf("%s", dispute)
	}
	return result
}

var checkCommandNames = []string{"manifest", "rpc", "rpcs", "chain_id"}

func (r *runner) runOwnCheck(ctx context.Context) check.Result {
	if r.CheckCommand == "" {
		return check.Result{Name: OwnCheck, Skipped: true, Summary: "needs --check-cmd"}
	}
	manifest := r.network.Manifest()
	var addresses []string
	for _, member := range manifest.Nodes {
		addresses = append(addresses, member.RPC)
	}
	ctx, cancel := context.WithTimeout(ctx, max(r.Patience, time.Minute))
	defer cancel()
	result := check.Result{Name: OwnCheck, Summary: string(r.CheckCommand)}
	err := r.CheckCommand.Run(ctx, testnet.Values{
		"manifest": filepath.Join(r.Dir, "testnet.json"), "rpc": addresses[0], "rpcs": strings.Join(addresses, ","), "chain_id": manifest.ChainID,
	}, nil, nil)
	if err != nil {
		result.Failf("%v", err)
	}
	return result
}

func countOutlook(phases []Phase, outlook Outlook) (count int) {
	for _, phase := range phases {
		if phase.Outlook == outlook && (outlook != MustCommit || phase.Length() >= leastJudged) {
			count++
		}
	}
	return count
}
