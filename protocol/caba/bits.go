package caba

import (
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
)

// bits holds, for 0 and for 1, the instances in which something is said of that value.
type bits [2]quorum.Set

// bitsOf gives each instance the one value that it has in a vector.
func bitsOf(ones quorum.Set, instances int) bits {
	return bits{quorum.Below(instances).Minus(ones), ones}
}

func (b bits) union(c bits) bits { return bits{b[0].Union(c[0]), b[1].Union(c[1])} }

// cover says whether every instance has a value.
func (b bits) cover(instances int) bool { return b[0].Union(b[1]).Len() == instances }

// weights is the power behind each value of each instance.
type weights [][2]int64

func (w weights) add(said bits, power int64) {
	for bit, instances := range said {
		for instance := range instances.Members() {
			w[instance][bit] += power
		}
	}
}

// where returns the values whose power is enough.
func (w weights) where(enough func(power int64) bool) bits {
	return bitsWhere(len(w), func(instance, bit int) bool { return enough(w[instance][bit]) })
}

func bitsWhere(instances int, holds func(instance, bit int) bool) (found bits) {
	for bit := range found {
		found[bit] = quorum.Where(instances, func(instance int) bool { return holds(instance, bit) })
	}
	return found
}

// An early message is the number of its round, and then a vector or bits.

func encodeVector(number int, ones quorum.Set) (body wire.Writer) {
	body.Int(number)
	body.Fixed(ones.Bytes())
	return body
}

func encodeBits(number int, said bits) (body wire.Writer) {
	body.Int(number)
	body.Bytes(said[0].Bytes())
	body.Fixed(said[1].Bytes())
	return body
}
