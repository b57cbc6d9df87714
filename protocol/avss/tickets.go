package avss

import (
	"math"
	"math/bits"

	"github.com/oortbft/oort/protocol/quorum"
)

// Tickets turn voting power into whole shares. For a scale K, a validator with power w of W holds
// ⌈K·w/W⌉ tickets and ⌈K/3⌉ tickets open a secret, so any witness can. Rounding up may let less
// than a witness open too: see Margin.
type Tickets struct {
	first     []int // validator i holds tickets first[i] to first[i+1]-1
	threshold int
	opening   int64 // the least power that holds threshold tickets
	total     int64
}

// NewTickets gives equal validators one ticket each. For others it takes the smallest scale at
// which only a witness can open or, if none is affordable, the scale that comes closest.
func NewTickets(validators *quorum.Validators) *Tickets {
	if equalPower(validators) {
		return ticketsAt(validators, validators.Len())
	}
	best := ticketsAt(validators, 1)
	for scale := 2; scale <= maxScale(validators.Len()) && !validators.IsWitnessPower(best.opening); scale++ {
		if t := ticketsAt(validators, scale); t.opening > best.opening {
			best = t
		}
	}
	return best
}

// MaxTickets bounds the total of NewTickets without its search.
func MaxTickets(validators *quorum.Validators) int {
	if equalPower(validators) {
		return validators.Len()
	}
	return maxScale(validators.Len()) + validators.Len()
}

// Total is the number of tickets.
func (t *Tickets) Total() int { return t.first[len(t.first)-1] }

// Count is the number that one validator holds, at least 1.
func (t *Tickets) Count(validator int) int { return t.first[validator+1] - t.first[validator] }

// Margin is the least share of the power that can open a secret by itself, and so learn a coin
// early. At a third or more, the faulty cannot.
func (t *Tickets) Margin() float64 { return float64(t.opening) / float64(t.total) }

// maxScale limits the cost of opening a secret, which grows as the square of the scale.
func maxScale(n int) int { return min(32*n, max(512, 4*n)) }

func equalPower(validators *quorum.Validators) bool {
	for i := range validators.Len() {
		if validators.PowerOf(i) != validators.PowerOf(0) {
			return false
		}
	}
	return true
}

func ticketsAt(validators *quorum.Validators, scale int) *Tickets {
	t := &Tickets{first: make([]int, validators.Len()+1), threshold: (scale + 2) / 3, total: validators.Total()}
	// cheapest[k] is the least power that holds k tickets or more: a knapsack.
	cheapest := make([]int64, t.threshold+1)
	for k := 1; k <= t.threshold; k++ {
		cheapest[k] = math.MaxInt64 / 2
	}
	for i := range validators.Len() {
		power := validators.PowerOf(i)
		high, low := bits.Mul64(uint64(scale), uint64(power))
		quotient, remainder := bits.Div64(high, low, uint64(t.total))
		count := int(quotient + min(remainder, 1))
		t.first[i+1] = t.first[i] + count
		for k := t.threshold; k > 0; k-- {
			cheapest[k] = min(cheapest[k], cheapest[max(k-count, 0)]+power)
		}
	}
	t.opening = cheapest[t.threshold]
	return t
}
