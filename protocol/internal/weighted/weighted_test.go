package weighted_test

import (
	"math"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/internal/weighted"
	"github.com/oortbft/oort/protocol/quorum"
)

func TestEachMemberHoldsAsManyNumbersAsItHasPower(t *testing.T) {
	validators, err := quorum.NewValidators([]int64{5, 1, 9, 2})
	require.NoError(t, err)
	among := quorum.SetOf(0, 1, 3)
	for _, first := range []uint64{0, 3, math.MaxUint64 - 7} {
		picks := make([]int, validators.Len())
		for offset := range uint64(8) {
			picks[weighted.Pick(validators, among, first+offset)]++
		}
		require.Equal(t, []int{5, 1, 0, 2}, picks, "from %d", first)
	}
}
