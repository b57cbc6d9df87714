package chaos

import (
	"context"
	"errors"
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
		Roster: scenario.Roster, Settings: scenario.Settings, Started: r.observer.start,
		Duration: time.Since(r.observer.start),
		Phases:   r.phases, Heights: r.observer.sightings, StepsPlayed: r.played, Tallies: tally(r.load.outcomes),
		Faults: r.marks, Replay: r.replay,
	}
	report.Checks = r.judgeChain(ctx)
	for _, call := range r.load.calls {
		report.Calls = append(report.Calls, Call{Sent: call.Sent, Took: call.Answered - call.Sent, Height: call.Height})
	}
	own := r.runOwnCheck(ctx)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	}
	r.summariseDemands()
	report.FirstErrors = firstErrors(r.network.Manifest().Nodes)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.crashes.Summary = english.Plural(scenario.Size(), "node", "")
	report.Checks = append(report.Checks,
		r.judgeAnswers(), r.crashes, r.progress, r.health, r.live, judgeLoad(r.load.outcomes, r.live.Skipped), own)
	report.Passed = report.Checks.Err() == nil
	report.Cause = causeOf(report.Checks)
	return report, nil
}

func (r *runner) summariseDemands() {
	phases := countOutlook(r.phases, MustCommit)
	r.progress.Summary = english.Plural(phases, "phase", "")
	switch {
	case !r.live.Skipped:
		r.progress.Summary += ", and the end"
	case phases == 0:
		r.progress.NotJudged("no phase had to commit")
	}
	for index := range r.stranded().Members() {
		r.progress.Summary += fmt.Sprintf("; node%d not judged: the others have pruned its next block", index)
	}
	r.health.Summary = fmt.Sprintf("%d calls of /health", r.healthAsked)
	if r.healthAsked == 0 {
		r.health.NotJudged("no node had to be healthy")
	}
}

// judgeChain runs the checks that need the blocks.
func (r *runner) judgeChain(ctx context.Context) (results check.Results) {
	ledger, err := r.readChain(ctx)
	if err != nil {
		for _, name := range []string{
			check.OneBlock, check.ValidCommits, check.EqualApps, check.NoRepeats, check.NothingLost,
			check.Linearizable, NoProgress,
		} {
			result := check.Result{Name: name}
			result.NotJudged(err.Error())
			results = append(results, result)
		}
		return results
	}
	owed := r.load.calls
	if r.live.Skipped { // the quorum is lost, and those that are left may lack its last blocks
		owed = slices.DeleteFunc(slices.Clone(owed), func(call check.Call) bool { return call.Height > ledger.Reach() })
	}
	stalls := judgeStalls(r.phases, ledger.Blocks, r.observer, r.skew)
	return append(ledger.Results(), ledger.Kept(owed), ledger.Linearize(r.load.calls), stalls)
}

// readChain goes on without a node that cannot be read. That node is unhealthy, unless a crash explains it.
func (r *runner) readChain(ctx context.Context) (*check.Ledger, error) {
	var sources []check.Source
	for index, member := range r.network.Manifest().Nodes {
		if r.load.answers(index) {
			sources = append(sources, check.Source{Name: member.Name, RPC: r.network.Client(index)})
		}
	}
	for {
		ledger, err := check.Read(ctx, sources)
		unreadable, isNode := errors.AsType[*check.UnreadableError](err)
		if !isNode || ctx.Err() != nil {
			return ledger, err
		}
		if !r.anyCrashed() {
			r.health.Failf("at the end, %v", err)
		}
		sources = slices.DeleteFunc(sources, func(s check.Source) bool { return s.Name == unreadable.Source })
	}
}

// judgeStalls looks for a block that was both begun and seen while no quorum could talk. A block's
// time is that of the commit before it, so one that was under way when the fault struck is older,
// unless clocks have been ahead by skew.
func judgeStalls(phases []Phase, blocks []check.Block, o *observer, skew time.Duration) check.Result {
	result, judged := check.Result{Name: NoProgress}, 0
	for _, phase := range phases {
		begun := slices.IndexFunc(blocks, func(b check.Block) bool { return b.Time.After(o.start.Add(phase.Start + skew)) })
		pruned := begun == 0 && blocks[0].Height > 1
		if phase.Outlook != MustStall || phase.Length() < pollInterval || pruned {
			continue
		}
		judged++
		if begun < 0 {
			continue
		}
		if at, ok := o.firstSeen(blocks[begun].Height); ok && at < phase.End {
			result.Failf("block %d was made after %s", blocks[begun].Height, phase.Title())
		}
	}
	result.Summary = english.Plural(judged, "phase", "")
	if countOutlook(phases, MustStall) == 0 {
		result.NotJudged("no phase ruled a quorum out")
	} else if judged == 0 {
		result.NotJudged("the phases without a quorum were too short, or their blocks have been pruned")
	}
	return result
}

// Successes have stopped for good once the last leastRejected transactions or more were rejected, in a run
// that is this many times as long as any before it. A load may well hold some that are meant to fail.
const (
	leastRejected = 10
	longerBy      = 3
)

// judgeLoad takes the outcomes in the order in which they were heard.
func judgeLoad(outcomes []txOutcome, quorumLost bool) check.Result {
	var good, longestRun int
	var rejected []txOutcome // since the last success
	for _, f := range outcomes {
		switch f.stage {
		case succeeded:
			good++
			longestRun, rejected = max(longestRun, len(rejected)), nil
		case failed, refused:
			rejected = append(rejected, f)
		}
	}
	result := check.Result{Name: LoadTaken, Summary: fmt.Sprintf("%d of %d transactions succeeded", good, len(outcomes))}
	switch {
	case quorumLost && good == 0 && len(rejected) == 0:
		result.NotJudged("the quorum was lost before any transaction had an answer")
	case len(outcomes) == 0:
		result.Failf("none was sent")
	case good == 0:
		commonest := tally(outcomes)[0]
		result.Failf("none succeeded; %d %s.\nGive the application transactions that it takes, with --txs or --txs-cmd",
			commonest.Count, commonest)
	case len(rejected) >= leastRejected && len(rejected) > longerBy*longestRun:
		commonest := tally(rejected)[0]
		result.Failf("after %d had succeeded, none of the last %d did; %d %s", good, len(rejected),
			commonest.Count, commonest)
	}
	return result
}

func (r *runner) judgeAnswers() check.Result {
	count, disputes := r.network.ProposalAnswers()
	result := check.Result{Name: SameAnswer, Summary: english.Plural(count, "answer", "")}
	if count == 0 {
		result.NotJudged("it needs --app-cmd and ABCI over a socket")
	}
	for _, dispute := range disputes {
		result.Failf("%s", dispute)
	}
	return result
}

var checkCommandNames = []string{"manifest", "rpc", "rpcs", "chain_id"}

func (r *runner) runOwnCheck(ctx context.Context) check.Result {
	result := check.Result{Name: OwnCheck, Summary: string(r.CheckCommand)}
	if r.CheckCommand == "" {
		result.NotJudged("it needs --check-cmd")
		return result
	}
	manifest := r.network.Manifest()
	var addresses []string
	for _, member := range manifest.Nodes {
		addresses = append(addresses, member.RPC)
	}
	ctx, cancel := context.WithTimeout(ctx, max(r.Patience, time.Minute))
	defer cancel()
	err := r.CheckCommand.Run(ctx, testnet.Values{
		"manifest": filepath.Join(r.Dir, "testnet.json"), "rpc": addresses[0], "rpcs": strings.Join(addresses, ","),
		"chain_id": manifest.ChainID,
	}, nil, nil)
	if err != nil {
		result.Failf("%v", err)
	}
	return result
}

func countOutlook(phases []Phase, outlook Outlook) (count int) {
	for _, phase := range phases {
		if phase.Outlook == outlook {
			count++
		}
	}
	return count
}
