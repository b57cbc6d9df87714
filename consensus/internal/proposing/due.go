package proposing

import (
	"time"

	"github.com/oortbft/oort/consensus/internal/chain"
)

// idleInterval is the time between an idle chain's blocks, unless configured.
const idleInterval = time.Second

// A Schedule has the settings on when to make blocks. See consensus.Config.
type Schedule struct {
	CreateEmptyBlocks    bool
	EmptyBlocksInterval  time.Duration
	MinBlockInterval     time.Duration
	SkipMinBlockInterval bool
}

// Others is what this validator has seen the others do at a height.
type Others struct {
	// Need says that an honest validator, or the lead, has proposed.
	Need bool
	// HaveTxs says that a proposal is whole here, and has a transaction from its proposer's mempool.
	HaveTxs bool
	// Started says that anybody has proposed, or has given up.
	Started bool
}

// IsDue says whether it is time for a block, and if not, has the clock wake when it will be.
func (p *Proposer) IsDue(h *chain.Height, others Others) bool {
	if h.Last == nil {
		return p.clock.Reached(h.State.LastBlockTime) // the genesis time
	}
	due := p.hasReason(h, others) && p.hasRested(h.Last)
	if due {
		p.demand.notePool(p.pool)
	}
	return due
}

func (p *Proposer) hasRested(last *chain.Last) bool {
	if p.schedule.SkipMinBlockInterval && last.Signers == last.Box.Validators.All() {
		return true
	}
	return p.clock.Reached(last.CommittedAt.Add(p.schedule.MinBlockInterval))
}

func (p *Proposer) hasReason(h *chain.Height, others Others) bool {
	if others.Need || (others.HaveTxs && !p.demand.isBarren()) {
		return true
	}
	pending := p.pool.Pending()
	if pending && p.demand.isNew(p.pool) {
		return true
	}
	interval := p.schedule.EmptyBlocksInterval
	if interval > 0 && p.clock.Reached(h.Entered.Add(interval)) {
		return true
	}
	ticks := p.schedule.CreateEmptyBlocks && interval == 0
	return (ticks || pending || others.Started || h.Last.ChangedAppHash) && p.clock.Reached(h.Entered.Add(idleInterval))
}
