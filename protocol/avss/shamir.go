package avss

import (
	"encoding/binary"

	"filippo.io/edwards25519"
)

// scalar is an element of the hash scheme's field, the integers modulo a prime of 253 bits.
type scalar = edwards25519.Scalar

const scalarBytes = 32

// shamir evaluates polynomials at 0, where the key is, and at 1 to T, the points of the tickets.
type shamir struct {
	points, inverses []scalar
}

func newShamir(tickets int) *shamir {
	s := &shamir{points: make([]scalar, tickets+1), inverses: make([]scalar, tickets+1)}
	for x := 1; x <= tickets; x++ {
		var encoded [scalarBytes]byte
		binary.LittleEndian.PutUint64(encoded[:], uint64(x))
		s.points[x] = decodeScalar(encoded[:])
		s.inverses[x].Invert(&s.points[x])
	}
	return s
}

// decodeScalar reads 32 bytes, reducing them if need be.
func decodeScalar(b []byte) (s scalar) {
	if _, err := s.SetCanonicalBytes(b); err != nil {
		var wide [2 * scalarBytes]byte
		copy(wide[:], b)
		return reduceScalar(wide)
	}
	return s
}

func reduceScalar(wide [2 * scalarBytes]byte) (s scalar) {
	_, _ = s.SetUniformBytes(wide[:]) // It fails only on another length.
	return s
}

// extend returns the encoded values at 0 to T of the polynomial of least degree through the given
// points, whose xs increase. It works in Newton's form, in place of ys.
func (s *shamir) extend(xs []int, ys []scalar) []byte {
	for order := 1; order < len(xs); order++ {
		for i := len(xs) - 1; i >= order; i-- {
			ys[i].Subtract(&ys[i], &ys[i-1])
			ys[i].Multiply(&ys[i], &s.inverses[xs[i]-xs[i-order]])
		}
	}
	values := make([]byte, 0, len(s.points)*scalarBytes)
	for x := range s.points {
		value := ys[len(ys)-1]
		for i := len(xs) - 2; i >= 0; i-- {
			var factor scalar
			value.MultiplyAdd(&value, factor.Subtract(&s.points[x], &s.points[xs[i]]), &ys[i])
		}
		values = append(values, value.Bytes()...)
	}
	return values
}
