package chaos

import (
	"context"
	"fmt"
	"slices"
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
		Phases: r.phases, Heights: r.observer.sightings,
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
			judgeStalls(r.phases, ledger.Blocks, r.observer))
	}
	for _, call := range r.load.calls {
		report.Calls = append(report.Calls, Call{Sent: call.Sent, Took: call.Answered - call.Sent, Height: call.Height})
	}

	r.progress.Summary = english.Plural(countOutlook(r.phases, MustCommit), "phase", "")
	r.mu.Lock()
	defer r.mu.Unlock()
	r.crashes.Summary = english.Plural(scenario.Size(), "node", "")
	report.Checks = append(report.Checks, r.progress, r.judgeLoad(report), r.crashes)
	report.Passed = report.Checks.Err() == nil
	return report, nil
}

// judgeStalls looks for a block that was both begun and seen while no quorum could talk. A block's
// time is that of the commit before it, so one that was under way when the fault struck is older.
func judgeStalls(phases []Phase, blocks []check.Block, o *observer) check.Result {
	stalls := countOutlook(phases, MustStall)
	result := check.Result{Name: NoProgress, Summary: english.Plural(stalls, "phase", "")}
	if stalls == 0 {
		result.Skipped, result.Summary = true, "no phase ruled a quorum out"
	}
	for _, phase := range phases {
		begun := slices.IndexFunc(blocks, func(b check.Block) bool { return b.Time.After(o.start.Add(phase.Start)) })
		if phase.Outlook != MustStall || begun < 0 {
			continue
		}
		if at, ok := o.firstSeen(blocks[begun].Height); ok && at < phase.End {
			result.Failf("block %d was made after %s", blocks[begun].Height, phase.Title())
		}
	}
	return result
}

// judgeLoad keeps a run whose transactions were all turned away from passing on empty blocks.
func (r *runner) judgeLoad(report *Report) check.Result {
	confirmed := len(report.latencies())
	result := check.Result{Name: LoadTaken, Summary: fmt.Sprintf("%d of %d transactions confirmed to their senders", confirmed, len(report.Calls))}
	if confirmed == 0 && r.load.refusal != "" {
		result.Failf("the application refused them (%s): give it some that it accepts with --txs", r.load.refusal)
	} else if confirmed == 0 {
		result.Failf("none was confirmed")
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
