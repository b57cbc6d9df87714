package avss

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/modular"
)

// field adds polynomials and their encoding to the arithmetic.
type field struct{ modular.Field }

var largeField = field{modular.Large}

const elementBytes = 8

// poly holds coefficients, the constant one first. Its length bounds its degree.
type poly []uint64

func (f field) eval(p poly, x uint64) (y uint64) {
	for _, coefficient := range slices.Backward(p) {
		y = f.Add(f.Mul(y, x), coefficient)
	}
	return y
}

// interpolate is the value at x of the polynomial of least degree through the points.
func (f field) interpolate(xs, ys []uint64, x uint64) uint64 {
	numerator, denominator := uint64(0), uint64(1) // The sum is kept as a fraction, to invert once.
	for i := range xs {
		above, below := ys[i], uint64(1)
		for j := range xs {
			if j != i {
				above, below = f.Mul(above, f.Sub(x, xs[j])), f.Mul(below, f.Sub(xs[i], xs[j]))
			}
		}
		numerator, denominator = f.Add(f.Mul(numerator, below), f.Mul(above, denominator)), f.Mul(denominator, below)
	}
	return f.Mul(numerator, f.Inverse(denominator))
}

// draw returns a uniform element.
func (f field) draw(party *protocol.Party) uint64 {
	for {
		var b [elementBytes]byte
		party.Random(b[:])
		if x := binary.LittleEndian.Uint64(b[:]) >> bits.LeadingZeros64(uint64(f.Field)); x < uint64(f.Field) {
			return x
		}
	}
}

// capacity is the number of a secret's bytes that fit in one element.
func (f field) capacity() int { return (bits.Len64(uint64(f.Field)) - 1) / 8 }

// pack spreads a secret over count elements.
func (f field) pack(secret []byte, count int) []uint64 {
	elements := make([]uint64, count)
	for i, b := range secret {
		elements[i/f.capacity()] |= uint64(b) << (i % f.capacity() * 8)
	}
	return elements
}

// unpack undoes pack, ignoring any other bits that a faulty dealer has set.
func (f field) unpack(elements []uint64, size int) []byte {
	secret := make([]byte, size)
	for i := range secret {
		secret[i] = byte(elements[i/f.capacity()] >> (i % f.capacity() * 8))
	}
	return secret
}

func writeElements(w *wire.Writer, elements ...uint64) {
	for _, element := range elements {
		*w = binary.LittleEndian.AppendUint64(*w, element)
	}
}

func (f field) read(r *wire.Reader) uint64 {
	var b [elementBytes]byte
	copy(b[:], r.Fixed(elementBytes))
	if x := binary.LittleEndian.Uint64(b[:]); x < uint64(f.Field) {
		return x
	}
	r.Fail("a number is outside the field")
	return 0
}

// readPolys reads count polynomials of one length, which is all the check of degree that they need.
func (f field) readPolys(r *wire.Reader, count, length int) []poly {
	return slices.Collect(slices.Chunk(poly(generate(count*length, func() uint64 { return f.read(r) })), length))
}

func generate[T any](count int, next func() T) []T {
	items := make([]T, count)
	for i := range items {
		items[i] = next()
	}
	return items
}
