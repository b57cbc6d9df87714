package assembly

import (
	"math"
	"math/bits"
	"math/rand/v2"

	"github.com/oortbft/oort/protocol/quorum"
)

// Leads orders all validators for one round of a height: the first whose proposal is chosen leads. It
// follows from the numbers and the powers alone, which a node has however it joined. CometBFT's
// proposer priorities come out differently after a state sync.
func Leads(validators *quorum.Validators, height int64, round int) []int {
	turn := uint64(height) + uint64(max(0, round-1))
	powers := make([]uint64, validators.Len())
	var unit, total uint64
	for i := range powers {
		unit = gcd(unit, uint64(validators.PowerOf(i)))
	}
	for i := range powers {
		powers[i] = uint64(validators.PowerOf(i)) / unit
		total += powers[i]
	}

	// Strides of about the golden section visit each unit of power once in a cycle, and spread its turns.
	// Each cycle starts somewhere else, so that the order keeps step with nothing periodic.
	stride, _ := bits.Mul64(total, math.MaxUint64/1000*618)
	for stride++; gcd(stride, total) != 1; {
		stride++
	}
	high, low := bits.Mul64(turn%total+rand.NewPCG(turn/total, 0).Uint64()%total, stride)
	point := bits.Rem64(high, low, total)

	// The rest are drawn by power, so that nobody inherits the turns of a neighbour that is down.
	draws := rand.NewPCG(turn, total)
	order := make([]int, 0, len(powers))
	for total > 0 {
		next := 0
		for ; point >= powers[next]; next++ {
			point -= powers[next]
		}
		order, total, powers[next] = append(order, next), total-powers[next], 0
		point, _ = bits.Mul64(draws.Uint64(), total)
	}
	return order
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
