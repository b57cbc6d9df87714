package consensus

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

const (
	// statusInterval is how stale the details of a Status may be. Its height and trouble never are.
	statusInterval = 100 * time.Millisecond
	// A stalled height is logged after firstStallReport, then ever less often.
	firstStallReport = 5 * time.Second
	maxStallInterval = time.Minute
	progressInterval = 2 * time.Second
)

// A reporter paces what the engine tells its operator.
type reporter struct {
	publishedAt    time.Time
	stallHeight    int64
	nextStall      time.Time
	progressAt     time.Time
	progressHeight int64
	amnesiaTold    bool
}

// Status returns the latest snapshot of the height in progress.
func (c *Core) Status() Status { return *c.status.Load() }

func (c *Core) report() {
	h, r := c.height, &c.reporter
	c.compareSessions()
	if old := c.status.Load(); old.Height != h.number || old.Trouble != h.trouble || c.reached(r.publishedAt.Add(statusInterval)) {
		c.publishStatus()
	}
	since := h.started
	if h.agreement == nil && c.honestPeerBeyond(h.number) {
		since = h.entered
	}
	if since.IsZero() {
		return
	}
	if r.stallHeight != h.number {
		r.stallHeight, r.nextStall = h.number, since.Add(max(firstStallReport+c.config.MinBlockInterval, 20*c.patience.span()))
	}
	if c.reached(r.nextStall) {
		waited := c.now().Sub(since)
		r.nextStall = c.now().Add(min(max(waited, firstStallReport), maxStallInterval))
		c.wakeAt(r.nextStall)
		var needs []string
		for _, need := range c.needs() {
			needs = append(needs, fmt.Sprintf("%s from %v (power %d of %d)", need.What, need.From, need.Power, h.validators.Total()))
		}
		c.Logger.Warn("no block yet", "height", h.number, "waited", waited.Round(time.Second).String(), "waiting_for", strings.Join(needs, "; "))
	}
}

func (c *Core) publishStatus() {
	h := c.height
	status := &Status{Height: h.number, Step: h.step(), Since: h.entered.UTC(), CatchingUp: c.catchingUp(), Waiting: c.needs(), Trouble: h.trouble}
	if h.block != nil {
		status.BlockHash = h.block.id.Hash
	}
	for _, p := range c.peers {
		peer := PeerStatus{ID: p.ID(), Height: p.status.Height}
		if p.index != notValidator {
			peer.Validator = h.addressOf(p.index)
		}
		status.Peers = append(status.Peers, peer)
	}
	c.status.Store(status)
	c.reporter.publishedAt = c.now()
}

func (h *height) step() string {
	switch {
	case h.agreement == nil:
		return "following"
	case h.block != nil:
		return "precommitting"
	case h.agreement.output != nil:
		return "assembling"
	case h.started.IsZero():
		return "idle"
	default:
		return "agreeing"
	}
}

func (c *Core) needs() (needs []Need) {
	h := c.height
	add := func(what string, from quorum.Set) {
		if from.Len() == 0 {
			return
		}
		need := Need{What: what, Power: h.validators.Power(from)}
		for index := range from.Members() {
			need.From = append(need.From, h.addressOf(index))
		}
		needs = append(needs, need)
	}
	everyone := h.validators.All()
	ahead := c.validatorsWhere(func(p *peer) bool { return p.status.Height > h.number })
	if slices.ContainsFunc(c.peers, func(p *peer) bool { return p.hasBlock(h.number) }) {
		add("the committed block", ahead)
	} else {
		add("the committed block, which no peer still holds (add a peer that does, or use state sync)", ahead)
	}
	switch {
	case h.agreement == nil || h.started.IsZero():
	case h.block != nil:
		var signed quorum.Set
		for at, vote := range h.ballots.votes {
			if vote.BlockID.Equals(h.block.id) {
				signed = signed.With(at.index)
			}
		}
		add("precommits", everyone.Minus(signed.Minus(h.ballots.refused)))
	case h.agreement.output != nil:
		var partial quorum.Set
		for _, k := range h.assembly.chosen {
			if !k.whole() {
				partial = partial.With(k.proposer)
			}
		}
		if add("the transactions of chosen proposals", partial); partial.Len() == 0 && !h.assembly.failed {
			add("a verdict on evidence older than this node's history", everyone)
		}
	default:
		for _, need := range h.agreement.Waiting() {
			add(need.What, need.From)
		}
	}
	return needs
}

// compareSessions notices when an honest validator builds this height on another state.
func (c *Core) compareSessions() {
	h := c.height
	var example message.Status
	differing := c.validatorsWhere(func(p *peer) bool {
		differs := p.status.Height == h.number && p.status.Session != h.session()
		if differs {
			example = p.status
		}
		return differs
	})
	agreeing := c.validatorsWhere(func(p *peer) bool { return p.status.Session == h.session() })
	if h.self != notValidator {
		agreeing = agreeing.With(h.self)
	}
	switch {
	case h.diverged:
	case h.validators.IsWitness(differing):
		h.outvoted = true
		c.reportDivergence(example.AppHash, example.ResultsHash, nil)
	case h.outvoted && h.validators.IsQuorum(agreeing):
		h.outvoted, h.trouble = false, "" // it was the others, and they are mended
	}
}

func (c *Core) reportDivergence(appHash, resultsHash []byte, mismatch error) {
	state := c.height.state
	detail := ""
	if mismatch != nil {
		detail = fmt.Sprintf(" (%v)", mismatch)
	}
	c.reportTrouble(fmt.Sprintf("this node's state differs from other validators' after height %d: its app hash is %X and theirs %X; "+
		"its results hash is %X and theirs %X%s. If this node's application is at fault, stop the node, mend the application, "+
		"roll it back one block, run `oort rollback`, and start again",
		state.LastBlockHeight, state.AppHash, appHash, state.LastResultsHash, resultsHash, detail))
}

func (c *Core) reportTrouble(trouble string) {
	if c.height.trouble == "" {
		c.Logger.Error(trouble)
	}
	c.height.trouble = trouble
}

func (c *Core) reportAmnesia(reason string) {
	if !c.reporter.amnesiaTold {
		c.reporter.amnesiaTold = true
		c.Logger.Error(fmt.Sprintf("the consensus log %s %s, so this validator cannot know what it said at height %d. It stays silent "+
			"until the others have committed past the log, and then joins in. If they cannot commit without it, stop the node and "+
			"delete that file: it then counts as faulty for one height, but never signs twice", c.journal.name, reason, c.height.number))
	}
}

// reportBlock logs a line a block, or progress while catching up.
func (c *Core) reportBlock(block *types.Block, decision Decision) {
	r := &c.reporter
	if c.catchingUp() {
		if elapsed := c.now().Sub(r.progressAt); r.progressAt.IsZero() || elapsed >= progressInterval {
			target := block.Height
			for _, p := range c.peers {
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
	if decision.How != ByFetch {
		how = fmt.Sprintf("%s_%d", how, decision.Round)
	}
	for _, proposal := range decision.Proposals {
		if proposal.Chosen {
			chosen++
		}
	}
	c.Logger.Info("committed", "height", block.Height, "txs", len(block.Txs), "proposals", chosen, "how", how,
		"took", decision.Duration.Round(100*time.Microsecond).String(), "hash", block.Hash().String())
}
