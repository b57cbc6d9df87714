package assembly

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/quorum"
)

func withPowers(t require.TestingT, powers ...int64) *quorum.Validators {
	validators, err := quorum.NewValidators(powers)
	require.NoError(t, err)
	return validators
}

func TestEachValidatorLeadsExactlyItsShareOfACycle(t *testing.T) {
	validators := withPowers(t, 50, 30, 10, 10)
	for cycle := range int64(20) {
		led := make([]int, 4)
		for height := 10 * cycle; height < 10*cycle+10; height++ {
			order := Leads(validators, height, 0)
			require.Equal(t, []int{0, 1, 2, 3}, slices.Sorted(slices.Values(order)))
			require.Equal(t, order, Leads(validators, height, 1))
			led[order[0]]++
		}
		require.Equal(t, []int{5, 3, 1, 1}, led)
	}
}

func TestTheTurnsOfAValidatorThatIsDownAreSharedByPower(t *testing.T) {
	const unit = quorum.MaxTotal / 101
	validators := withPowers(t, 30*unit+1, unit, 69*unit)
	led := make([]float64, 3)
	for height := range int64(7000) {
		led[slices.DeleteFunc(Leads(validators, height, 0), func(i int) bool { return i == 0 })[0]]++
	}
	require.InEpsilon(t, 100, led[1], 0.25)
}
