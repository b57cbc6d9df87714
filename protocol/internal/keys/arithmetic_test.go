package keys

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/oortbft/oort/protocol/quorum"
)

var anyElement = rapid.OneOf(rapid.Uint64Range(0, prime-1), rapid.Uint64Range(prime-100, prime-1))

func TestTheCodeAgreesWithHornersRule(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		coefficients := rapid.SliceOfN(anyElement, keyElements, 12).Draw(t, "coefficients")
		values, threshold := make([]uint64, 30), len(coefficients)
		for x := range values {
			for _, coefficient := range coefficients {
				values[x] = field.Add(field.Mul(values[x], uint64(x)), coefficient)
			}
		}
		require.Equal(t, values[threshold:], newCode(threshold, len(values)).extend(values[:threshold]))
	})
}

func anyValidators(t *rapid.T) *quorum.Validators {
	power := rapid.OneOf(rapid.Int64Range(1, 5), rapid.Int64Range(1, 1000), rapid.Int64Range(1, quorum.MaxTotal/8))
	validators, err := quorum.NewValidators(rapid.SliceOfN(power, 1, 8).Draw(t, "powers"))
	require.NoError(t, err)
	return validators
}

func TestAnyWitnessOpensAndTheMarginIsExact(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		validators := anyValidators(t)
		s, least := NewScheme(validators), validators.Total()
		for mask := range 1 << validators.Len() {
			set, held := quorum.SetFromBytes([]byte{byte(mask)}), 0
			for i := range set.Members() {
				held += s.tickets.count(i)
			}
			if validators.IsWitness(set) {
				require.GreaterOrEqual(t, held, s.tickets.threshold)
			} else {
				require.True(t, validators.IsWitness(s.Dealers().Minus(set)), "the honest dealers are no witness")
			}
			if held > s.tickets.threshold-keyElements {
				least = min(least, validators.Power(set))
			}
		}
		require.Equal(t, least, s.tickets.opening)
		require.GreaterOrEqual(t, s.Margin(), 1.0/3-1.0/32)
		require.Less(t, s.commitmentBytes(), MaxMessageBytes(validators.Len()))
	})
}

func TestEqualValidatorsLoseNothingToRounding(t *testing.T) {
	for n := 1; n <= 300; n += 1 + n/8 {
		validators := quorum.Equal(n)
		tickets := newTickets(validators)
		require.Equal(t, keyElements*n, tickets.total())
		require.True(t, validators.IsWitnessPower(tickets.opening))
	}
}

// witness returns the seeds of the first holders in some order that make a witness.
func witness(d dealing, key Key, order []int) (seeds []heldSeed) {
	var set quorum.Set
	for ; !d.validators.IsWitness(set); order = order[1:] {
		set = set.With(order[0])
		if d.holders.Has(order[0]) {
			seeds = append(seeds, heldSeed{order[0], d.seed(key, order[0])})
		}
	}
	return seeds
}

func TestAnyWitnessFindsTheKeyAndNoneADamagedOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		validators := anyValidators(t)
		d, key := dealing{
			NewScheme(validators),
			[]byte("name"),
		}, keyOf([keyElements]uint64{anyElement.Draw(t, "low"), anyElement.Draw(t, "high")})
		seeds := witness(d, key, rapid.Permutation(slices.Collect(validators.All().Members())).Draw(t, "order"))
		commitment := d.commit(key)
		require.Len(t, commitment, d.commitmentBytes())
		found, ok := d.uncover(commitment, seeds)
		require.True(t, ok)
		require.Equal(t, key, found)

		commitment[rapid.IntRange(0, len(commitment)-1).Draw(t, "damaged")]++
		found, ok = d.uncover(commitment, seeds)
		require.False(t, ok)
		require.Zero(t, found)
	})
}

// BenchmarkOpeningOneKey shows what unequal power costs. A coin opens at most one key for each dealer.
func BenchmarkOpeningOneKey(b *testing.B) {
	for _, n := range []int{10, 31, 100, 150, 180} {
		powers := make([]int64, n)
		for rank := range powers {
			powers[rank] = 1_000_000_000 / int64(rank+2)
		}
		validators, err := quorum.NewValidators(powers)
		require.NoError(b, err)
		b.Run(fmt.Sprintf("n=%d", n), func(b *testing.B) {
			d, order := dealing{NewScheme(validators), nil}, slices.Collect(validators.All().Members())
			slices.Reverse(order) // many small holders cost the most
			commitment, seeds := d.commit(Key{}), witness(d, Key{}, order)
			for b.Loop() {
				d.uncover(commitment, seeds)
			}
			b.ReportMetric(float64(d.dealers.Len()), "dealers")
			b.ReportMetric(float64(d.tickets.total()), "tickets")
			b.ReportMetric(d.Margin(), "margin")
		})
	}
}
