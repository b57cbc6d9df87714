package avss

import (
	"slices"

	"github.com/oortbft/oort/protocol/quorum"
)

// algebra is the arithmetic of the statistical scheme, apart from its messages.
//
// Its signatures are information checking. The signer gives the holder two polynomials, and every
// validator a secret point on them. The holder publishes a random combination of the two, and the
// signer approves it. To show what was signed, the holder publishes the first polynomial.
type algebra struct {
	field
	t     int // the most faulty validators
	width int // elements in one secret, and so in one signature
}

// A signature's first polynomial (F) starts with the signed values. The second (R) is random.
type signature struct{ carrier, blind poly }

// A point is a signature's two polynomials at a validator's secret α.
type point struct{ carrier, blind uint64 }

func (a algebra) signatureLength() int { return a.width + a.t }

// sign adds t random coefficients above the values, so t points other than 0 say nothing about them.
func (a algebra) sign(values []uint64, draw func() uint64) signature {
	return signature{slices.Concat(values, generate(a.t, draw)), generate(a.signatureLength(), draw)}
}

func (a algebra) pointAt(s signature, alpha uint64) point {
	return point{a.eval(s.carrier, alpha), a.eval(s.blind, alpha)}
}

// combine is the holder's B = dF + R.
func (a algebra) combine(s signature, d uint64) poly {
	combined := make(poly, len(s.carrier))
	for i := range combined {
		combined[i] = a.Add(a.Mul(d, s.carrier[i]), s.blind[i])
	}
	return combined
}

func (a algebra) fits(combined poly, d, alpha uint64, p point) bool {
	return a.eval(combined, alpha) == a.Add(a.Mul(d, p.carrier), p.blind)
}

// accepts is a validator's verdict on a shown polynomial, once the signer has approved B.
// A forger must guess α to fit the point. A signer that hands out a wrong point, to disown its
// signature later, must guess d to make B fit it; and a B that does not fit exposes the signer.
func (a algebra) accepts(shown, combined poly, d, alpha uint64, p point) bool {
	return a.eval(shown, alpha) == p.carrier || !a.fits(combined, d, alpha, p)
}

// rows returns each validator's row of a random symmetric polynomial of degree t in both
// variables, with the secret at (0, 0).
func (a algebra) rows(secret uint64, n int, draw func() uint64) []poly {
	matrix := generate(a.t+1, func() poly { return make(poly, a.t+1) })
	matrix[0][0] = secret
	for i := 1; i <= a.t; i++ {
		for j := 0; j <= i; j++ {
			matrix[i][j] = draw()
			matrix[j][i] = matrix[i][j]
		}
	}
	rows := make([]poly, n)
	for validator := range rows {
		for _, column := range matrix {
			rows[validator] = append(rows[validator], a.eval(column, position(validator)))
		}
	}
	return rows
}

// position is where a validator sits on a polynomial. Secrets sit at 0.
func position(validator int) uint64 { return uint64(validator) + 1 }

// atZero takes some validators' values of width polynomials. It returns the values at 0, or false
// if there are too few or any polynomial has a degree above t.
func (a algebra) atZero(validators quorum.Set, values func(validator int) []uint64) ([]uint64, bool) {
	if validators.Len() <= a.t {
		return nil, false
	}
	result := make([]uint64, a.width)
	for element := range result {
		var xs, ys []uint64
		for validator := range validators.Members() {
			x, y := position(validator), values(validator)[element]
			if len(xs) <= a.t {
				xs, ys = append(xs, x), append(ys, y)
			} else if a.interpolate(xs, ys, x) != y {
				return nil, false
			}
		}
		result[element] = a.interpolate(xs, ys, 0)
	}
	return result, true
}
