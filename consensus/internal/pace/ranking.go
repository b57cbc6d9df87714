package pace

import (
	"cmp"
	"math"
	"slices"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// unheard is the lateness of a validator whose manifests do not come within a height.
const unheard = math.MaxUint8

// A Ranking has two bytes for each validator: how late its manifests usually are, and how far it is over
// its share of the budget. One validator's charges have the same form. An empty one is all zeros.
type Ranking []byte

func (r Ranking) at(i, part int) byte {
	if at := message.ChargeBytes*i + part; at < len(r) {
		return r[at]
	}
	return 0
}

func (r Ranking) lateness(i int) byte { return r.at(i, 0) }
func (r Ranking) debt(i int) byte     { return r.at(i, 1) }

// inGoodStanding says that a validator may be waited for even where a quorum can do without it.
func (r Ranking) inGoodStanding(i int) bool { return r.debt(i) == 0 && r.lateness(i) != unheard }

// Median ranks so many validators by the median, in power, of the charges that others have made. The
// faulty hold less than half of a quorum, so each entry lies between two honest validators' charges.
func Median(ranked int, reporters *quorum.Validators, charges map[int]Ranking) Ranking {
	median := make(Ranking, message.ChargeBytes*ranked)
	var total int64
	for reporter := range charges {
		total += reporters.PowerOf(reporter)
	}
	for at := range median {
		var powerAt [math.MaxUint8 + 1]int64
		for reporter, charged := range charges {
			powerAt[charged.at(0, at)] += reporters.PowerOf(reporter)
		}
		for below := powerAt[0]; 2*below < total; below += powerAt[median[at]] {
			median[at]++
		}
	}
	return median
}

// members is the vector that the ranking calls for, of the validators that are available: its shortest
// head that makes a quorum, those who cost no further waiting, and the first of leads that may be waited for.
// It is all that are available if they make no quorum.
func (r Ranking) members(validators *quorum.Validators, leads []int, available quorum.Set) (members quorum.Set) {
	cost := func(i int) int {
		if r.lateness(i) == unheard {
			return math.MaxInt
		}
		return int(r.debt(i))<<8 | int(r.lateness(i))
	}
	var power int64
	var slowest byte
	for _, i := range slices.SortedStableFunc(available.Members(), func(a, b int) int { return cmp.Compare(cost(a), cost(b)) }) {
		if !validators.IsQuorumPower(power) {
			slowest = max(slowest, r.lateness(i))
		} else if !r.inGoodStanding(i) || r.lateness(i) > slowest {
			break
		}
		members, power = members.With(i), power+validators.PowerOf(i)
	}
	for _, i := range leads {
		if members.Has(i) || (available.Has(i) && r.inGoodStanding(i)) {
			return members.With(i)
		}
	}
	return members
}
