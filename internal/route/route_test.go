package route

import (
	"encoding/binary"
	"math"
	"testing"

	"github.com/stretchr/testify/require"
)

// The numbers are wire format, and logs hold them too. A name put into the middle of a list would move the last.
func TestTheNumbersStay(t *testing.T) {
	for want, lasts := range map[int][]int{
		0: {Reached},
		1: {GatherUnion, MultiBinary},
		2: {KeyedGather, SubsetAgreement},
		3: {HashListening, KeyListening, IterationCoin},
		4: {CoinTerm, CoverReport},
		5: {CastAffirm, ReductionSecondPick, PhaseAdopt},
		7: {DealingVerdict, ConcurrentSuggest},
	} {
		for i, last := range lasts {
			require.Equal(t, want, last, "place %d", i)
		}
	}
}

func TestTheDeepestPathIsWithinMaxBytes(t *testing.T) {
	const counter = math.MaxInt32 // a phase, an iteration or an index
	var path []byte
	for _, number := range []uint64{
		SubsetAgreement, ConcurrentMain, counter, PhaseAdopt, MultiBinary, counter, IterationCoin,
		CoinSharing, counter, DealingShow, counter, counter, counter, CastReady, counter,
	} {
		path = binary.AppendUvarint(path, number)
	}
	require.LessOrEqual(t, len(path), MaxBytes)
}
