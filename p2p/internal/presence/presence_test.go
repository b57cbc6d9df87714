package presence

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/wire"
)

func TestWordOfAValidatorThatHasGoneDiesOut(t *testing.T) {
	passed := distances{"gone": 1}
	for range maxHops {
		next := distances{}
		next.learn(passed)
		passed = next
	}
	require.Empty(t, passed)
}

func TestTheShortestWayCounts(t *testing.T) {
	own := distances{"near": 1, "far": 4}
	own.learn(distances{"near": 2, "far": 1, "new": 0})
	require.Equal(t, distances{"near": 1, "far": 2, "new": 1}, own)
}

func FuzzDistances(f *testing.F) {
	f.Add(distances{strings.Repeat("v", 20): 1}.encode()[1:])
	f.Fuzz(func(t *testing.T, data []byte) {
		r := wire.NewReader(data)
		if theirs := readDistances(r); r.Finish() == nil {
			require.Equal(t, theirs, readDistances(wire.NewReader(theirs.encode()[1:])))
		}
	})
}
