package quorum

import (
	"bytes"
	"fmt"
	"iter"
	"math/bits"
	"slices"
	"strings"
)

// A Set is an immutable set of small non-negative integers: validators, or the instances in which
// a vote is 1. Sets compare with ==, and the zero value is empty.
type Set struct {
	bits string // little-endian, with no trailing zero byte
}

// SetOf returns the set of the given members.
func SetOf(members ...int) Set {
	var s Set
	for _, i := range members {
		s = s.With(i)
	}
	return s
}

// Where returns the numbers below n for which in is true.
func Where(n int, in func(i int) bool) Set {
	b := make([]byte, (n+7)/8)
	for i := range n {
		if in(i) {
			b[i/8] |= 1 << (i % 8)
		}
	}
	return SetFromBytes(b)
}

// Below returns the set of 0 to n-1.
func Below(n int) Set {
	b := bytes.Repeat([]byte{0xff}, (n+7)/8)
	if n%8 > 0 {
		b[n/8] = 1<<(n%8) - 1
	}
	return Set{string(b)}
}

// SetFromBytes reads a little-endian bit vector.
func SetFromBytes(b []byte) Set {
	for len(b) > 0 && b[len(b)-1] == 0 {
		b = b[:len(b)-1]
	}
	return Set{string(b)}
}

// ParseSet reads the result of Bytes, and reports whether it is that of a set of numbers below limit.
func ParseSet(b []byte, limit int) (Set, bool) {
	if len(b) > (limit+7)/8 {
		return Set{}, false
	}
	s := SetFromBytes(b)
	return s, len(s.bits) == len(b) && s.Limit() <= limit
}

// Bytes is the shortest little-endian bit vector of the set.
func (s Set) Bytes() []byte { return []byte(s.bits) }

// Has reports whether i is a member.
func (s Set) Has(i int) bool { return i >= 0 && s.byteAt(i/8)&(1<<(i%8)) != 0 }

// With returns the set with i added, which must not be negative.
func (s Set) With(i int) Set {
	b := make([]byte, max(len(s.bits), i/8+1))
	copy(b, s.bits)
	b[i/8] |= 1 << (i % 8)
	return Set{string(b)}
}

// Union returns the members of either set.
func (s Set) Union(t Set) Set { return s.combine(t, func(a, b byte) byte { return a | b }) }

// Intersect returns the members of both sets.
func (s Set) Intersect(t Set) Set { return s.combine(t, func(a, b byte) byte { return a & b }) }

// Minus returns the members that are not in t.
func (s Set) Minus(t Set) Set { return s.combine(t, func(a, b byte) byte { return a &^ b }) }

// SubsetOf reports whether every member is in t.
func (s Set) SubsetOf(t Set) bool {
	for i := range len(s.bits) {
		if s.bits[i]&^t.byteAt(i) != 0 {
			return false
		}
	}
	return true
}

// IsEmpty reports whether the set has no member.
func (s Set) IsEmpty() bool { return s.bits == "" }

// Len is the number of members.
func (s Set) Len() int {
	n := 0
	for i := range len(s.bits) {
		n += bits.OnesCount8(s.bits[i])
	}
	return n
}

// Limit is one more than the highest member, or 0 for the empty set.
func (s Set) Limit() int {
	if s.IsEmpty() {
		return 0
	}
	last := len(s.bits) - 1
	return 8*last + bits.Len8(s.bits[last])
}

// Members yields the members in increasing order.
func (s Set) Members() iter.Seq[int] {
	return func(yield func(int) bool) {
		for i := range len(s.bits) {
			for b := s.bits[i]; b != 0; b &= b - 1 {
				if !yield(8*i + bits.TrailingZeros8(b)) {
					return
				}
			}
		}
	}
}

// String lists the members, as in {0 2 3}.
func (s Set) String() string {
	return "{" + strings.Trim(fmt.Sprint(slices.Collect(s.Members())), "[]") + "}"
}

func (s Set) byteAt(i int) byte {
	if i < len(s.bits) {
		return s.bits[i]
	}
	return 0
}

func (s Set) combine(t Set, op func(a, b byte) byte) Set {
	b := make([]byte, max(len(s.bits), len(t.bits)))
	for i := range b {
		b[i] = op(s.byteAt(i), t.byteAt(i))
	}
	return SetFromBytes(b)
}
