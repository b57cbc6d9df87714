package mempool

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAKeyRingAgreesWithAList(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	someKey := func() shortKey { return shortKey{byte(random.IntN(256)), byte(random.IntN(3))} }
	var ring keyRing
	var list []shortKey
	// The lengths fill a ring exactly, make it grow when it has wrapped around, and empty it.
	for _, length := range []int{1, minRing, 4*minRing + 1, 8 * minRing, 0, 3} {
		for range 3000 {
			if len(list) < length {
				list = append(list, someKey())
				ring.push(list[len(list)-1])
			} else if len(list) > 0 {
				key, last := ring.pop()
				require.Equal(t, list[0], key)
				list = list[1:]
				require.Equal(t, !slices.Contains(list, key), last)
			}
			key := someKey()
			require.Equal(t, slices.Contains(list, key), ring.holds(key))
		}
	}
	require.Len(t, ring.keys, 8*minRing)
}
