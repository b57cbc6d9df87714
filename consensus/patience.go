package consensus

import (
	"math/bits"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
)

// Nothing in this file bears on safety or liveness: any wait here may end at once, or very late.

const (
	minPatience = 10 * time.Millisecond
	maxPatience = time.Second

	// absentAfter is how many heights in a row a validator's proposal must be late for nobody to wait for it.
	absentAfter = 2
	// maxAbsentChanges keeps a flapping link from growing the log.
	maxAbsentChanges = 64

	// maxCollectWait bounds the usual wait for the last block's remaining precommits.
	maxCollectWait = 100 * time.Millisecond

	// Applications jail validators that are missing from too many commits. One that is missing from
	// rescueAfter of the last 16, and is linked and within rescueReach heights, gets rejoinWait to catch
	// up, and then rescueWait at each height.
	rescueAfter = 6
	rescueReach = 128
	rejoinWait  = time.Second
	rescueWait  = 400 * time.Millisecond
	// After a rescue in vain the next comes only if it has moved since, and four times as many heights
	// later, up to maxRescueGap.
	maxRescueGap = 1024
)

type patience struct {
	quorumTime time.Duration // from proposing to a quorum of deliveries, smoothed
	habits     map[string]*habit
}

// A habit is how a validator has been keeping up.
type habit struct {
	lateProposals int
	missedCommits uint16 // a bit a block
	rescuedAt     int64  // the last height at which waiting for it worked
	nextRescue    int64
	rescueGap     int64
	stuckAt       int64 // its height when a rescue last failed
}

func newPatience() patience {
	return patience{quorumTime: 5 * minPatience, habits: map[string]*habit{}}
}

// span is how long to wait for the rest once a quorum is in.
func (p *patience) span() time.Duration { return min(max(p.quorumTime, minPatience), maxPatience) }

func (p *patience) habit(validator types.Address) *habit {
	known := p.habits[string(validator)]
	if known == nil {
		known = &habit{}
		p.habits[string(validator)] = known
	}
	return known
}

// welcome gives a validator that has just connected the benefit of the doubt.
func (p *patience) welcome(validator types.Address) {
	if known := p.habits[string(validator)]; known != nil {
		known.lateProposals, known.missedCommits = 0, 0
	}
}

// learn takes note of a committed height.
func (p *patience) learn(h *height, block *types.Block) {
	if len(p.habits) > 2*h.validators.Len() {
		clear(p.habits) // validators have come and gone
	}
	if h.agreement != nil && h.agreement.output != nil {
		for i := range h.validators.Len() {
			known := p.habit(h.addressOf(i))
			if known.lateProposals++; h.proposals.heard.Has(i) {
				known.lateProposals = 0
			}
		}
	}
	for i, signature := range block.LastCommit.Signatures {
		known := p.habit(h.state.LastValidators.Validators[i].Address)
		if known.missedCommits <<= 1; signature.BlockIDFlag == types.BlockIDFlagAbsent {
			known.missedCommits |= 1
		}
	}
}

func (c *Core) timeQuorum() {
	h := c.height
	a := h.agreement
	if a.quorumSeen || a.proposedAt.IsZero() {
		return
	}
	var delivered quorum.Set
	for i := range h.validators.Len() {
		if _, ok := a.Delivered(i); ok {
			delivered = delivered.With(i)
		}
	}
	if a.quorumSeen = h.validators.IsQuorum(delivered); a.quorumSeen {
		// The cap keeps one partition from making the next heights slow.
		sample := min(c.now().Sub(a.proposedAt), 4*c.patience.span())
		c.patience.quorumTime += (sample - c.patience.quorumTime) / 4
	}
}

// keepsUp says whether a peer is worth a short wait.
func (c *Core) keepsUp(p *peer) bool {
	return p.status.Height >= c.height.number-1 && c.patience.habit(p.Validator()).lateProposals < absentAfter
}

// noteAbsences tells the ACS whom not to wait for.
func (c *Core) noteAbsences() {
	h := c.height
	a := h.agreement
	if a == nil || a.output != nil || a.absentChanges >= maxAbsentChanges {
		return
	}
	present := c.validatorsWhere(c.keepsUp).Union(h.proposals.heard).With(h.self)
	if absent := h.validators.All().Minus(present); absent != a.absent {
		var indices wire.Writer
		for i := range absent.Members() {
			indices.Int(i)
		}
		c.input(input{kind: inputAbsent, data: indices})
	}
}

// lingers holds echoes back for a moment while more proposals are expected. The quick path needs the
// last echo anyway, and sending them together takes one sync and one frame a peer in place of n.
func (c *Core) lingers() bool {
	h := c.height
	a := h.agreement
	if a.output != nil || h.outbox.logged < a.proposedIn || h.proposals.vouched.Union(a.absent).With(h.self) == h.validators.All() {
		return false
	}
	if a.lingerUntil.IsZero() {
		a.lingerUntil = c.now().Add(c.patience.span() / 4)
	}
	return !c.reached(a.lingerUntil)
}

// doneCollecting says whether to stop waiting for the last block's remaining precommits.
func (c *Core) doneCollecting() bool {
	h := c.height
	last := h.last
	if h.validators.IsQuorum(h.proposals.heard) {
		return true // the others have stopped, and this proposal would only be left out
	}
	done := true
	for _, p := range c.peers {
		if p.index == notValidator {
			continue
		}
		signer := indexOf(h.state.LastValidators, p.Validator())
		if signer == notValidator {
			continue
		}
		known := c.patience.habit(p.Validator())
		endangered := bits.OnesCount16(known.missedCommits) >= rescueAfter &&
			h.number >= known.nextRescue && p.status.Height > max(h.number-rescueReach, known.stuckAt)
		wait := rejoinWait
		if known.rescuedAt == h.number-1 {
			wait = rescueWait
		}
		switch {
		case last.signers.Has(signer):
			if endangered && known.rescuedAt < h.number {
				if known.rescuedAt = h.number; wait == rescueWait {
					known.rescueGap = 0
				}
			}
		case endangered && c.reached(last.committedAt.Add(wait)):
			known.rescueGap = min(max(4, 4*known.rescueGap), maxRescueGap)
			known.nextRescue, known.stuckAt = h.number+known.rescueGap, p.status.Height
		case endangered, c.keepsUp(p) && !c.reached(last.committedAt.Add(min(c.patience.span()/2, maxCollectWait))):
			done = false
		}
	}
	return done
}
