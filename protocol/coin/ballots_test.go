package coin

import (
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/quorum"
)

func TestExtractPrefersTheFirstRepeatThenTheLowestResidue(t *testing.T) {
	b := newBallots(avss.NewTickets(quorum.Equal(4)), big.NewInt(10))
	of := func(residue, value int64) []*big.Int { return []*big.Int{big.NewInt(value*16 + residue)} }
	require.EqualValues(t, 2, b.extract([][]*big.Int{of(0, 1), of(9, 2), nil, of(9, 4)}).Int64())
	require.EqualValues(t, 3, b.extract([][]*big.Int{of(5, 1), of(9, 2), of(4, 3), nil}).Int64())
}

// A sum of votes hides a bias in one, but a tally may have only one honest vote in it.
func TestASingleVoteIsUniform(t *testing.T) {
	const draws = 30000
	validators := quorum.Equal(1)
	party, err := protocol.NewParty(protocol.Config{Validators: validators, Random: rand.NewPCG(1, 2)})
	require.NoError(t, err)
	for _, shift := range []uint{0, 6, 7, 300} {
		b := newBallots(avss.NewTickets(validators), new(big.Int).Lsh(big.NewInt(3), shift))
		var thirds [3]int
		for range draws {
			total := b.sum(0, [][]byte{b.cast(party, 0)})[0]
			thirds[total.Rsh(total, shift).Int64()]++
		}
		for _, count := range thirds {
			require.InDelta(t, draws/3, count, 300, "3·2^%d: %v", shift, thirds)
		}
	}
}
