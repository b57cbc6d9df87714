package caba

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/quorum"
)

func TestEachValidatorMediatesAboutItsShare(t *testing.T) {
	const turns = 2000
	for _, validators := range []*quorum.Validators{
		quorum.Equal(1), quorum.Equal(4), quorum.Equal(7), quorum.Equal(50),
		powered(t, 10, 70, 10, 10), powered(t, 2, 593, 3001, 701, 2503, 1201, 1999),
		powered(t, quorum.MaxTotal/2, quorum.MaxTotal/4, quorum.MaxTotal/4),
	} {
		for round := 2; round <= 4; round++ {
			shares := make([]float64, validators.Len())
			for turn := range uint64(turns) {
				shares[mediatorOf(validators, 1<<40+turn, round)] += 1.0 / turns
			}
			for i, share := range shares {
				want := float64(validators.PowerOf(i)) / float64(validators.Total())
				require.InDelta(t, want, share, 0.005+want/5, "validator %d of %d, round %d", i, len(shares), round)
			}
		}
	}
}

func TestSmallSeatsNeverHoldTwoMediationsInARow(t *testing.T) {
	// A third of the power in 30 seats, among the others in any order.
	powers := slices.Repeat([]int64{1, 1, 1, 7, 1, 1, 1, 6}, 5)
	validators := powered(t, powers...)
	for turn := range uint64(2000) {
		first, second := mediatorOf(validators, turn, 2), mediatorOf(validators, turn, 3)
		require.Greater(t, max(powers[first], powers[second]), int64(1), "turn %d", turn)
	}
}

func TestAnyTwoSeatsHoldBothMediationsAboutAsOftenAsTheSquareOfTheirShare(t *testing.T) {
	const turns = 5000
	for _, n := range []int{4, 5, 7, 16} {
		validators, held := quorum.Equal(n), map[quorum.Set]int{}
		for turn := range uint64(turns) {
			held[quorum.SetOf(mediatorOf(validators, turn, 2), mediatorOf(validators, turn, 3))]++
		}
		for pair, times := range held {
			require.Equal(t, 2, pair.Len(), "n = %d", n)
			require.Less(t, float64(times), 1.2*turns*4/float64(n*n), "%v of %d", pair, n)
		}
	}
}

func powered(t *testing.T, powers ...int64) *quorum.Validators {
	validators, err := quorum.NewValidators(powers)
	require.NoError(t, err)
	return validators
}
