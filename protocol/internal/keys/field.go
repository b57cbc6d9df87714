package keys

import (
	"encoding/binary"
	"math/bits"
)

// The field is the integers modulo 2⁶⁴ − gap.
const (
	gap          = 59
	prime        = 1<<64 - gap
	elementBytes = 8
)

// element reads eight bytes, reducing them if need be.
func element(b []byte) uint64 { return binary.LittleEndian.Uint64(b) % prime }

func add(a, b uint64) uint64 {
	sum, carry := bits.Add64(a, b, 0)
	return reduce(carry, sum)
}

func sub(a, b uint64) uint64 { return add(a, prime-b) }

func mul(a, b uint64) uint64 { return reduce(bits.Mul64(a, b)) }

// reduce takes high·2⁶⁴ + low into the field, in which 2⁶⁴ is gap.
func reduce(high, low uint64) uint64 {
	high, folded := bits.Mul64(high, gap)
	low, carry := bits.Add64(low, folded, 0)
	low, carry = bits.Add64(low, (high+carry)*gap, 0)
	if low += carry * gap; low >= prime {
		low -= prime
	}
	return low
}

// dot sums the products of a with the start of b. It reduces once, which is what makes a dealing cheap.
func dot(a, b []uint64) uint64 {
	var top, high, low, carry uint64
	for i, factor := range b[:len(a)] {
		h, l := bits.Mul64(a[i], factor)
		low, carry = bits.Add64(low, l, 0)
		high, carry = bits.Add64(high, h, carry)
		top += carry
	}
	return reduce(reduce(top, high), low)
}

func inverse(a uint64) uint64 {
	result := uint64(1)
	for exponent := uint64(prime - 2); exponent > 0; exponent >>= 1 {
		if exponent&1 == 1 {
			result = mul(result, a)
		}
		a = mul(a, a)
	}
	return result
}
