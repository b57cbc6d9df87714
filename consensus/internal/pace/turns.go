package pace

import (
	"maps"

	"github.com/oortbft/oort/protocol/quorum"
)

const (
	// maxPasses is the most turns for which one miss has a validator passed over.
	maxPasses = 64

	// After so many failed heights in a row, round 0 is tried only at each retryInterval-th height. Those heights
	// are the same for all, or groups that began to skip at different ones would keep each other failing.
	maxFailures   = 3
	retryInterval = 16
)

// Turns says who leads round 0 by a leader. A height is the turn of the first in its order of leads, and only that
// validator can miss it. So whoever stands in for it is never blamed, and no validator can get another passed over.
// The zero value knows of no miss.
type Turns struct {
	penalties map[string]penalty // by address
	failures  int
}

// A penalty is a number of turns, which doubles with each miss and halves with each turn that is taken.
type penalty struct{ length, left int }

// Lead is the first in an order that is linked, and is not sitting out a miss. If there is none, it is the first.
func (t *Turns) Lead(order []int, addresses []string, linked quorum.Set) int {
	for _, validator := range order {
		if linked.Has(validator) && t.penalties[addresses[validator]].left == 0 {
			return validator
		}
	}
	return order[0]
}

// Skips says whether to give round 0 up at once at a height.
func (t *Turns) Skips(height int64) bool {
	return t.failures >= maxFailures && height%retryInterval != 0
}

// A Turn is what became of one height.
type Turn struct {
	Height int64
	// Owner is the address of the first in the order of leads.
	Owner string
	// Awaited says that this validator has waited for the owner, and Led that the block is the owner's.
	Awaited, Led bool
	// Failed says that the block was committed after round 0.
	Failed bool
}

// Note takes a committed height, and says whether its owner has missed it.
func (t *Turns) Note(turn Turn) (missed bool) {
	if turn.Failed && t.Skips(turn.Height) {
		return false
	}
	t.failures++
	if !turn.Failed {
		t.failures = 0
	}

	p := t.penalties[turn.Owner]
	switch {
	case turn.Led && !turn.Failed:
		p = penalty{length: p.length / 2}
	case p.left > 0:
		p.left--
	case turn.Awaited:
		missed = true
		p.length = min(max(1, 2*p.length), maxPasses)
		p.left = p.length
	}
	if t.penalties == nil {
		t.penalties = map[string]penalty{}
	}
	t.penalties[turn.Owner] = p
	return missed
}

// Keep forgets those who have no penalty, or are no longer validators.
func (t *Turns) Keep(isValidator func(address string) bool) {
	maps.DeleteFunc(t.penalties, func(address string, p penalty) bool { return p.length == 0 || !isValidator(address) })
}
