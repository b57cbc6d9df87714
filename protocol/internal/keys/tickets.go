package keys

import (
	"cmp"
	"math/bits"
	"slices"

	"github.com/oortbft/oort/protocol/quorum"
)

// cheapScale is one up to which tickets cost too little to settle for less than a full margin.
const cheapScale = 512

// tickets turn voting power into whole shares. At a scale K, a validator with power w of W holds K·w/W,
// to the nearest, so tiny seats hold none and gain a coalition nothing.
type tickets struct {
	first     []int // validator i holds tickets first[i] to first[i+1]-1
	threshold int   // the fewest that any witness holds
	opening   int64 // the least power to which less than the whole key is hidden
}

// newTickets tries growing scales until only a witness can open or, past the cheap ones, 5/16 of the power.
func newTickets(validators *quorum.Validators) (best tickets) {
	last := maxScale(validators.Len())
	for scale := keyElements; ; scale = min(scale+1+scale/32, last) {
		if t := ticketsAt(validators, scale); t.opening > best.opening {
			best = t
		}
		nearly := scale >= cheapScale && 16*uint64(best.opening) >= 5*uint64(validators.Total())
		if validators.IsWitnessPower(best.opening) || nearly || scale == last {
			return best
		}
	}
}

// maxScale gives any set a margin of 1/3 − 1/32. Rounding moves a witness and a coalition by at most
// n/2 tickets each, and the key's second element costs one more.
func maxScale(n int) int { return max(cheapScale, 32*(n+1)) }

func ticketsAt(validators *quorum.Validators, scale int) tickets {
	n, total := validators.Len(), uint64(validators.Total())
	t := tickets{first: make([]int, n+1)}
	for i := range n {
		high, low := bits.Mul64(uint64(scale), uint64(validators.PowerOf(i)))
		quotient, remainder := bits.Div64(high, low, total)
		t.first[i+1] = t.first[i] + int(quotient+2*remainder/total)
	}
	// richest[k] is the most power that holds k tickets or fewer: a knapsack.
	richest := make([]int64, t.total()+1)
	for i := range n {
		count, power := t.count(i), validators.PowerOf(i)
		for k := len(richest) - 1; k >= count; k-- {
			richest[k] = max(richest[k], richest[k-count]+power)
		}
	}
	t.threshold = slices.IndexFunc(richest, validators.IsWitnessPower)
	if t.threshold >= keyElements {
		t.opening = validators.Total() - richest[t.total()-(t.threshold-keyElements+1)]
	}
	return t
}

func (t tickets) total() int { return t.first[len(t.first)-1] }

func (t tickets) count(validator int) int { return t.first[validator+1] - t.first[validator] }

// heaviest are the fewest validators with power above 2f, so that the honest among them are a witness.
func heaviest(validators *quorum.Validators) (chosen quorum.Set) {
	order := slices.Collect(validators.All().Members())
	slices.SortStableFunc(order, func(a, b int) int {
		return cmp.Compare(validators.PowerOf(b), validators.PowerOf(a))
	})
	for power := int64(0); power <= 2*validators.MaxFaulty(); order = order[1:] {
		chosen, power = chosen.With(order[0]), power+validators.PowerOf(order[0])
	}
	return chosen
}
