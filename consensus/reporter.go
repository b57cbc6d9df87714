package consensus

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/internal/message"
)

const (
	// statusInterval is how stale the details of a Status may be. Its height and trouble never are.
	statusInterval = 100 * time.Millisecond
	// A stalled height is logged after firstStallReport, then ever less often.
	firstStallReport = 5 * time.Second
	maxStallInterval = time.Minute
	progressInterval = 2 * time.Second
	adviceInterval   = 10 * time.Minute
)

// A reporter paces what the engine tells its operator.
type reporter struct {
	publishedAt    time.Time
	stallHeight    int64
	nextStall      time.Time
	progressAt     time.Time
	progressHeight int64
	amnesiaTold    bool

	attendance pace.Attendance
	advice     string
	advisedAt  time.Time
}

func (c *Core) report() {
	h, r := c.height, &c.reporter
	c.compareSessions()
	if old := c.status.Load(); old.Height != h.number || old.Trouble != h.trouble || c.reached(r.publishedAt.Add(statusInterval)) {
		c.publishStatus()
	}
	since := h.started
	if c.voter == nil && !h.halted && c.peers.honestOneIsBeyond(h, h.number) {
		since = h.entered
	}
	if since.IsZero() {
		return
	}
	if r.stallHeight != h.number {
		r.stallHeight, r.nextStall = h.number, since.Add(max(firstStallReport+c.config.MinBlockInterval, 12*c.budget.Span()))
	}
	if c.reached(r.nextStall) {
		waited := c.now().Sub(since)
		r.nextStall = c.now().Add(min(max(waited, firstStallReport), maxStallInterval))
		c.wakeAt(r.nextStall)
		var needs []string
		for _, need := range c.needs() {
			needs = append(needs, fmt.Sprintf("%s from %v (power %d of %d)", need.What, need.From, need.Power, h.validators.Total()))
		}
		c.Logger.Warn("no block yet", "height", h.number, "round", c.Status().Round, "waited", waited.Round(time.Second).String(),
			"waiting_for", strings.Join(needs, "; "))
	}
}

// compareSessions notices when an honest validator builds this height on another state.
func (c *Core) compareSessions() {
	h := c.height
	var example message.Status
	differing := c.peers.where(func(p *peer) bool {
		differs := p.status.Height == h.number && !p.isLevel(h)
		if differs {
			example = p.status
		}
		return differs
	})
	switch {
	case h.diverged:
	case h.validators.IsWitness(differing):
		h.outvoted = true
		c.reportDivergence(example.AppHash, example.ResultsHash, nil)
	case h.outvoted:
		agreeing := c.peers.where(func(p *peer) bool { return p.isLevel(h) })
		if h.self != notValidator {
			agreeing = agreeing.With(h.self)
		}
		if h.validators.IsQuorum(agreeing) {
			h.outvoted, h.trouble = false, "" // it was the others, and they are mended
		}
	}
}

func (c *Core) reportDivergence(appHash, resultsHash []byte, mismatch error) {
	state := c.height.state
	detail := ""
	if mismatch != nil {
		detail = fmt.Sprintf(" (%v)", mismatch)
	}
	c.reportTrouble(c.height, fmt.Sprintf("this node's state differs from other validators' after height %d: its app hash is %X and theirs %X; "+
		"its results hash is %X and theirs %X%s. If this node's application is at fault, stop the node, mend the application, "+
		"roll it back one block, run `oort rollback`, and start again",
		state.LastBlockHeight, state.AppHash, appHash, state.LastResultsHash, resultsHash, detail))
}

func (e *env) reportTrouble(h *height, trouble string) {
	if h.trouble == "" {
		e.Logger.Error(trouble)
	}
	h.trouble = trouble
}

func (c *Core) reportAmnesia(reason string) {
	if !c.reporter.amnesiaTold {
		c.reporter.amnesiaTold = true
		c.Logger.Error(fmt.Sprintf("the consensus log %s %s, so this validator cannot know what it said at height %d. %s",
			c.journal.Name(), reason, c.height.number, silenceAdvice(c.height.number)))
	}
}

func silenceAdvice(height int64) string {
	return fmt.Sprintf("It stays silent until the others have committed that far, and then joins in. If they cannot commit without it, "+
		"and no node has a commit for the height, start every validator with --resign-height %d", height)
}

// reportBlock logs a line a block, or progress while catching up.
func (c *Core) reportBlock(block *types.Block, decision Decision) {
	r := &c.reporter
	c.countAttendance(block)
	if c.catchingUp() {
		if elapsed := c.now().Sub(r.progressAt); r.progressAt.IsZero() || elapsed >= progressInterval {
			target := block.Height
			for _, p := range c.peers.all {
				target = max(target, p.status.Height-1)
			}
			c.Logger.Info("catching up", "height", block.Height, "target", target,
				"blocks_per_second", int(float64(block.Height-r.progressHeight)/elapsed.Seconds()))
			r.progressAt, r.progressHeight = c.now(), block.Height
		}
		return
	}
	r.progressAt = time.Time{}
	how, chosen := decision.How, 0
	if decision.Round > 0 {
		how = fmt.Sprintf("%s_%d", how, decision.Round)
	}
	for _, proposal := range decision.Proposals {
		if proposal.Chosen {
			chosen++
		}
	}
	c.Logger.Info("committed", "height", block.Height, "round", decision.CommitRound, "txs", len(block.Txs), "proposals", chosen, "how", how,
		"took", decision.Duration.Round(100*time.Microsecond).String(), "hash", block.Hash().String())
}

// countAttendance tells a validator that is linked and still misses most commits.
func (c *Core) countAttendance(block *types.Block) {
	h, r := c.height, &c.reporter
	self := indexOf(h.state.LastValidators, c.address)
	reporters := slices.DeleteFunc(slices.Clone(c.peers.all), func(p *peer) bool { return p.index == notValidator || p.status.Height == 0 })
	if self == notValidator || len(reporters) == 0 {
		return
	}
	slices.SortFunc(reporters, func(a, b *peer) int { return cmp.Compare(a.status.Lag, b.status.Lag) })
	signed := block.LastCommit.Signatures[self].BlockIDFlag != types.BlockIDFlagAbsent
	verdict, ended := r.attendance.Count(signed, reporters[len(reporters)/2].status.Lag, c.now())
	if ended {
		r.advice = ""
	}
	if verdict == nil {
		return
	}
	r.advice = fmt.Sprintf("this validator is linked, but was missing from %d of the last %d commits, which an application may jail it for: "+
		"its precommits come too late. With consensus.timeout_commit at %v or more on the other validators, they would be included",
		verdict.Missed, verdict.Commits, verdict.Interval)
	if r.advisedAt.IsZero() || c.now().Sub(r.advisedAt) >= adviceInterval {
		r.advisedAt = c.now()
		c.Logger.Warn(r.advice)
	}
}
