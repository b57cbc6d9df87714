package keys

import (
	"encoding/binary"

	"github.com/oortbft/oort/protocol/internal/modular"
)

const (
	field        = modular.Large
	prime        = uint64(field)
	elementBytes = 8
)

// element reads eight bytes, reducing them if need be.
func element(b []byte) uint64 { return binary.LittleEndian.Uint64(b) % prime }

// A code is a Reed-Solomon code: the polynomials that a threshold of points fixes, seen at 0, 1, 2 and so on.
// Products of differences between such points are ratios of factorials, so interpolation needs no inversion.
type code struct {
	threshold            int
	factorial, inverted  []uint64 // k! and 1/k!
	descendingReciprocal []uint64 // 1/(points−1), …, 1/2, 1/1
}

// A segment is the values of a polynomial at consecutive points.
type segment struct {
	first  int
	values []uint64
}

func newCode(threshold, points int) *code {
	c := &code{threshold, make([]uint64, points), make([]uint64, points), make([]uint64, points-1)}
	c.factorial[0] = 1
	for k := 1; k < points; k++ {
		c.factorial[k] = field.Mul(c.factorial[k-1], uint64(k))
	}
	c.inverted[points-1] = field.Inverse(c.factorial[points-1])
	for k := points - 1; k > 0; k-- {
		c.inverted[k-1] = field.Mul(c.inverted[k], uint64(k))
		c.descendingReciprocal[points-1-k] = field.Mul(c.inverted[k], c.factorial[k-1])
	}
	return c
}

// extend takes the values at the first threshold points, and returns those at all the others.
func (c *code) extend(values []uint64) []uint64 {
	points, whole := len(c.factorial), segment{0, values}
	scaled := make([]uint64, c.threshold)
	for x, value := range values {
		scaled[x] = field.Mul(value, whole.product(x, c.inverted, c.factorial))
	}
	rest := make([]uint64, 0, points-c.threshold)
	for x := c.threshold; x < points; x++ {
		sum := field.Dot(scaled, c.descendingReciprocal[points-1-x:])
		rest = append(rest, field.Mul(whole.product(x, c.factorial, c.inverted), sum))
	}
	return rest
}

// key returns the values at the key's points, from segments above them that hold threshold points in all.
func (c *code) key(segments []segment) (key [keyElements]uint64) {
	for _, own := range segments {
		for i, term := range own.values {
			for _, r := range segments {
				term = field.Mul(term, r.product(own.first+i, c.inverted, c.factorial))
			}
			for x := range key {
				reciprocal := c.descendingReciprocal[len(c.descendingReciprocal)-(own.first+i-x)]
				key[x] = field.Sub(key[x], field.Mul(term, reciprocal))
			}
		}
	}
	for x := range key {
		for _, r := range segments {
			key[x] = field.Mul(key[x], r.product(x, c.factorial, c.inverted))
		}
	}
	return key
}

// product multiplies x − p over the segment's points p other than x. With the tables swapped it gives the inverse.
func (r segment) product(x int, factorial, inverted []uint64) uint64 {
	last := r.first + len(r.values) - 1
	var size uint64
	switch {
	case x > last:
		return field.Mul(factorial[x-r.first], inverted[x-last-1])
	case x < r.first:
		size = field.Mul(factorial[last-x], inverted[r.first-x-1])
	default:
		size = field.Mul(factorial[last-x], factorial[x-r.first])
	}
	if above := min(last-x, len(r.values)); above%2 == 1 {
		return field.Sub(0, size)
	}
	return size
}
