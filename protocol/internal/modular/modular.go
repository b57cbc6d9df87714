// Package modular is arithmetic modulo a prime of up to 64 bits, for the secret sharings. Its arguments must be
// below the prime, as its results are.
package modular

import "math/bits"

// A Field is the integers modulo a prime. Tests use small ones, where failures can be counted.
type Field uint64

const gap = 59

// Large is the field of 2⁶⁴ − 59 elements, in which products need no division.
const Large Field = 1<<64 - gap

// Add returns a + b.
func (f Field) Add(a, b uint64) uint64 {
	sum, carry := bits.Add64(a, b, 0)
	if carry != 0 || sum >= uint64(f) {
		sum -= uint64(f)
	}
	return sum
}

// Sub returns a − b.
func (f Field) Sub(a, b uint64) uint64 {
	if a < b {
		return a - b + uint64(f)
	}
	return a - b
}

// Mul returns a·b.
func (f Field) Mul(a, b uint64) uint64 { return f.reduce(bits.Mul64(a, b)) }

// Inverse returns 1/a, or 0 for 0. The prime must be odd.
func (f Field) Inverse(a uint64) uint64 {
	result := uint64(1)
	for exponent := uint64(f) - 2; exponent > 0; exponent >>= 1 {
		if exponent&1 == 1 {
			result = f.Mul(result, a)
		}
		a = f.Mul(a, a)
	}
	return result
}

// Dot sums the products of a with the start of b. It reduces once, which is what makes dealing a key cheap.
func (f Field) Dot(a, b []uint64) uint64 {
	var top, high, low, carry uint64
	for i, factor := range b[:len(a)] {
		h, l := bits.Mul64(a[i], factor)
		low, carry = bits.Add64(low, l, 0)
		high, carry = bits.Add64(high, h, carry)
		top += carry
	}
	return f.reduce(f.reduce(top, high), low)
}

// reduce takes high·2⁶⁴ + low into the field.
func (f Field) reduce(high, low uint64) uint64 {
	if f != Large {
		return bits.Rem64(high, low, uint64(f))
	}
	// Here 2⁶⁴ is gap.
	high, folded := bits.Mul64(high, gap)
	low, carry := bits.Add64(low, folded, 0)
	low, carry = bits.Add64(low, (high+carry)*gap, 0)
	low += carry * gap
	if low >= uint64(Large) {
		low -= uint64(Large)
	}
	return low
}
