package avss

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

func TestAnyWitnessOpensAndTheMarginIsExact(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		power := rapid.OneOf(rapid.Int64Range(1, 5), rapid.Int64Range(1, 1000), rapid.Int64Range(1, quorum.MaxTotal/8))
		powers := rapid.SliceOfN(power, 1, 8).Draw(t, "powers")
		validators, err := quorum.NewValidators(powers)
		require.NoError(t, err)
		tickets, least := NewTickets(validators), validators.Total()
		for mask := range 1 << len(powers) {
			set, held := quorum.SetFromBytes([]byte{byte(mask)}), 0
			for i := range set.Members() {
				held += tickets.Count(i)
			}
			if held >= tickets.threshold {
				least = min(least, validators.Power(set))
			} else {
				require.False(t, validators.IsWitness(set))
			}
		}
		require.Equal(t, least, tickets.opening)
		require.GreaterOrEqual(t, tickets.Margin(), 1.0/3-1.0/32)
		require.LessOrEqual(t, tickets.Total(), MaxTickets(validators))
		if validators.Total() <= int64(maxScale(len(powers))) {
			require.True(t, validators.IsWitnessPower(least), "small powers lose nothing to rounding")
		}
	})
}

func TestNearlyEqualPowersNeedFewTickets(t *testing.T) {
	validators, err := quorum.NewValidators([]int64{1000, 1001, 999, 1000})
	require.NoError(t, err)
	require.Equal(t, 8, NewTickets(validators).Total())
	require.Equal(t, 0.5, NewTickets(quorum.Equal(4)).Margin())
}

// BenchmarkOpeningOneSecret shows what unequal power costs. A coin opens about n²/3 secrets.
func BenchmarkOpeningOneSecret(b *testing.B) {
	for _, n := range []int{4, 10, 31, 100} {
		powers := make([]int64, n)
		for rank := range powers {
			powers[rank] = 1_000_003 / int64(rank+3)
		}
		unequal, err := quorum.NewValidators(powers)
		require.NoError(b, err)
		for _, validators := range []*quorum.Validators{quorum.Equal(n), unequal} {
			b.Run(fmt.Sprintf("n=%d,equal=%t", n, validators != unequal), func(b *testing.B) {
				party, err := protocol.NewParty(protocol.Config{Validators: validators, Random: rand.NewPCG(1, 1)})
				require.NoError(b, err)
				h := Hash(validators).New(party, []int{1}).(*hashSharing)
				values := h.randomPolynomial()
				var shares []heldShare
				for holder := range n {
					shares = append(shares, heldShare{holder, h.shareIn(values, holder)})
				}
				for b.Loop() {
					h.interpolate(shares)
				}
				b.ReportMetric(float64(h.tickets.Total()), "tickets")
				b.ReportMetric(h.tickets.Margin(), "margin")
			})
		}
	}
}
