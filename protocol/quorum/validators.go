// Package quorum is the arithmetic of voting power. Of a total W the faulty may hold
// f = (W-1)/3, rounded down. A quorum is power of at least W-f (the paper's n-t), and a witness is
// power above f (the paper's t+1). So a witness has an honest member, two quorums share a witness,
// and the honest members of a quorum are a witness.
package quorum

import (
	"errors"
	"fmt"
	"math"
	"slices"
)

// MaxTotal is the largest total power, the same as CometBFT's.
const MaxTotal = math.MaxInt64 / 8

// Validators is an immutable list of voting powers. A validator is known by its index in it.
type Validators struct {
	powers []int64
	total  int64
	all    Set
	sums   [][16]int64 // for each four validators, the power of each subset
}

// NewValidators takes one positive power for each validator.
func NewValidators(powers []int64) (*Validators, error) {
	if len(powers) == 0 {
		return nil, errors.New("there must be at least one validator")
	}
	v := &Validators{powers: slices.Clone(powers), all: Below(len(powers))}
	for i, power := range powers {
		if power <= 0 {
			return nil, fmt.Errorf("validator %d has power %d: it must be positive", i, power)
		}
		if power > MaxTotal-v.total {
			return nil, fmt.Errorf("the total power is over the limit of %d", int64(MaxTotal))
		}
		v.total += power
	}
	v.sums = make([][16]int64, 2*len(v.all.bits))
	for i, power := range powers {
		for subset := range 16 {
			v.sums[i/4][subset] += power * int64(subset>>(i%4)&1)
		}
	}
	return v, nil
}

// Equal returns n validators of power 1. It panics unless n is positive.
func Equal(n int) *Validators {
	v, err := NewValidators(slices.Repeat([]int64{1}, n))
	if err != nil {
		panic(err)
	}
	return v
}

// Len is the number of validators.
func (v *Validators) Len() int { return len(v.powers) }

// All is the set of all validators.
func (v *Validators) All() Set { return v.all }

// Total is the power of all validators.
func (v *Validators) Total() int64 { return v.total }

// MaxFaulty is the most power that the faulty may hold.
func (v *Validators) MaxFaulty() int64 { return (v.total - 1) / 3 }

// PowerOf is the power of one validator.
func (v *Validators) PowerOf(i int) int64 { return v.powers[i] }

// Power is the power of a set. Members that are not validators count for nothing.
func (v *Validators) Power(s Set) int64 {
	var power int64
	for i := range min(len(s.bits), len(v.all.bits)) {
		power += v.sums[2*i][s.bits[i]&15] + v.sums[2*i+1][s.bits[i]>>4]
	}
	return power
}

// IsQuorum reports whether the set holds more than two thirds of the power.
func (v *Validators) IsQuorum(s Set) bool { return v.IsQuorumPower(v.Power(s)) }

// IsWitness reports whether the set holds more power than the faulty may.
func (v *Validators) IsWitness(s Set) bool { return v.IsWitnessPower(v.Power(s)) }

// IsQuorumPower is IsQuorum for a power that is already summed.
func (v *Validators) IsQuorumPower(power int64) bool { return power >= v.total-v.MaxFaulty() }

// IsWitnessPower is IsWitness for a power that is already summed.
func (v *Validators) IsWitnessPower(power int64) bool { return power > v.MaxFaulty() }
