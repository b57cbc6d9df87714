package caba

import (
	"cmp"
	mathbits "math/bits"
	"slices"

	"github.com/oortbft/oort/protocol/internal/weighted"
	"github.com/oortbft/oort/protocol/quorum"
)

// strides are fractions of 2⁶⁴: 1/ρ and 1/ρ², for the plastic number ρ. Their multiples spread evenly over
// a square, so two mediators in a row are as good as independent, and nobody's turns come in a bunch.
var strides = [2]uint64{0xc13fa9a902a6328f, 0x91e10da5c79e7b1c}

// mediatorOf names the mediator before an early round. Everybody can tell who it will be, and nobody can
// choose: it follows from the turn and the powers.
//
// The validators are laid on a line by power, and the mediators come from its two halves by turns. So small
// seats, which all lie in one half, never hold two mediations in a row.
func mediatorOf(validators *quorum.Validators, turn uint64, round int) int {
	line := slices.Collect(validators.All().Members())
	slices.SortStableFunc(line, func(a, b int) int { return cmp.Compare(validators.PowerOf(b), validators.PowerOf(a)) })
	mediator := -1
	for step := range uint64(round - 1) {
		half, fraction := (turn+step)%2, (turn/2+step/2)*strides[step%2]
		next := holderAt(validators, line, half<<63|fraction>>1)
		// One validator can lie in both halves. It may serve again only if it is too heavy to be faulty.
		if next == mediator && !validators.IsWitness(quorum.SetOf(next)) {
			next = weighted.Pick(validators, validators.All().Minus(quorum.SetOf(next)), fraction>>1)
		}
		mediator = next
	}
	return mediator
}

// holderAt is the validator at a point of the line, which is given as a fraction of 2⁶⁴.
func holderAt(validators *quorum.Validators, line []int, point uint64) (holder int) {
	rest, _ := mathbits.Mul64(point, uint64(validators.Total()))
	for _, holder = range line {
		power := uint64(validators.PowerOf(holder))
		if rest < power {
			break
		}
		rest -= power
	}
	return holder
}
