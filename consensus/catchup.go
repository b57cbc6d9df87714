package consensus

import (
	"slices"
	"time"

	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/consensus/internal/catchup"
)

// There is no separate mode for a node that is behind: a fetched block simply ends the height in progress.
type catchUp struct {
	catchup.Fetcher
	behindSince time.Time // when a peer was first seen past the current height
}

func (u *catchUp) pass(height int64) {
	u.Pass(height)
	u.behindSince = time.Time{}
}

// catchingUp says whether the node is well behind. A lone peer's word counts only once it has delivered.
func (c *Core) catchingUp() bool {
	h := c.height
	return !h.halted && (c.peers.honestOneIsBeyond(h, h.number+catchup.Lag) ||
		slices.ContainsFunc(c.peers.all, func(p *peer) bool { return p.source.Shows(h.number) }))
}

func (c *Core) goal() catchup.Goal {
	h := c.height
	return catchup.Goal{Height: h.number, LastCommit: c.voter != nil && h.last != nil && !h.last.Usable(), Frame: h.limits.Frame, Wait: 3 * c.budget.Span()}
}

func (c *Core) askForBlocks() {
	h, goal := c.height, c.goal()
	var sources []*catchup.Source
	behind := false
	for _, p := range c.peers.all {
		recheck, err := p.source.Stalled(goal, c.now())
		if c.wakeAt(recheck); err != nil {
			p.drop(err)
		}
		if !p.dropped {
			sources, behind = append(sources, &p.source), behind || p.status.Height > h.number
		}
	}
	if behind && c.catchUp.behindSince.IsZero() {
		c.catchUp.behindSince = c.now()
	}
	if !h.diverged && !h.halted && (goal.LastCommit || (behind && !c.mayFinishAlone())) {
		c.wakeAt(c.catchUp.Ask(goal, sources, c.now()))
	}
}

// mayFinishAlone gives a validator that is one height behind a moment, since what it needs is usually on its way.
func (c *Core) mayFinishAlone() bool {
	h := c.height
	if c.voter == nil || h.started.IsZero() || c.peers.honestOneIsBeyond(h, h.number+1) {
		return false
	}
	moment := c.budget.Span()
	if len(c.voter.round.blocks) == 0 {
		moment /= 3 // those who have moved on no longer serve its bodies
	}
	return !c.reached(c.catchUp.behindSince.Add(moment))
}

// commitFetched commits the current height from a peer's block, if there is one.
func (c *Core) commitFetched() {
	h := c.height
	if h.diverged || h.halted {
		return
	}
	if h.last != nil {
		if commit, lie := c.catchUp.LastCommit(h.last.Commit); !c.punish(lie) && commit != nil {
			h.last.Extended, h.last.Signers = commit, ballots.SignersOf(commit)
			c.wakeAt(c.now())
		}
	}
	if !c.catchUp.Has(h.number) {
		return
	}
	c.wakeAt(c.now()) // whatever it turns out to be, the voter has been held back for it
	block, commit, lie := c.catchUp.Next(h.box)
	if c.punish(lie) || block == nil {
		return
	}
	if err := c.app.executor.ValidateBlockSkipLastCommit(h.state, block.Block); err != nil {
		h.diverged = true
		c.reportDivergence(block.AppHash, block.LastResultsHash, err)
		return
	}
	c.commit(block, commit)
}

func (c *Core) punish(lie *catchup.Lie) bool {
	if lie != nil {
		if p := c.peers.find(lie.From.Peer); p != nil {
			p.drop(lie.Reason)
		}
	}
	return lie != nil
}
