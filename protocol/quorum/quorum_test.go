package quorum_test

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/oortbft/oort/protocol/quorum"
)

func TestThresholdsOverEverySubset(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		power := rapid.OneOf(rapid.Int64Range(1, 4), rapid.Int64Range(1, quorum.MaxTotal/6))
		powers := rapid.SliceOfN(power, 1, 6).Draw(t, "powers")
		v, err := quorum.NewValidators(powers)
		require.NoError(t, err)
		for mask := range 1 << len(powers) {
			a := quorum.SetFromBytes([]byte{byte(mask)})
			require.Equal(t, 3*v.Power(a) > 2*v.Total(), v.IsQuorum(a))
			require.Equal(t, 3*v.Power(a) >= v.Total(), v.IsWitness(a))
			require.Equal(t, v.IsQuorum(a), !v.IsWitness(v.All().Minus(a)))
			for other := range 1 << len(powers) {
				if b := quorum.SetFromBytes([]byte{byte(other)}); v.IsQuorum(a) && v.IsQuorum(b) &&
					!v.IsWitness(a.Intersect(b)) {
					t.Fatalf("quorums %v and %v share no witness", a, b)
				}
			}
		}
	})
}

func TestBadPowersAreRefused(t *testing.T) {
	for _, powers := range [][]int64{nil, {0}, {3, -1}, {quorum.MaxTotal, 1}, {1, math.MaxInt64}} {
		_, err := quorum.NewValidators(powers)
		require.Error(t, err, "%v", powers)
	}
	v, err := quorum.NewValidators([]int64{quorum.MaxTotal - 1, 1})
	require.NoError(t, err)
	require.True(t, v.IsQuorum(quorum.SetOf(0)))
	require.Zero(t, v.Power(quorum.SetOf(2, 70)))
}

func TestSetsAgreeWithLists(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		members := rapid.SliceOf(rapid.IntRange(0, 39))
		as, bs := members.Draw(t, "a"), members.Draw(t, "b")
		a, b := quorum.SetOf(as...), quorum.SetOf(bs...)
		model := func(op func(inA, inB bool) bool) quorum.Set {
			return quorum.Where(64, func(i int) bool { return op(slices.Contains(as, i), slices.Contains(bs, i)) })
		}
		require.Equal(t, model(func(x, y bool) bool { return x || y }), a.Union(b))
		require.Equal(t, model(func(x, y bool) bool { return x && y }), a.Intersect(b))
		require.Equal(t, model(func(x, y bool) bool { return x && !y }), a.Minus(b))
		require.Equal(t, a.Minus(b).IsEmpty(), a.SubsetOf(b))
		sorted := slices.Compact(slices.Sorted(slices.Values(as)))
		require.Equal(t, sorted, slices.Collect(a.Members()))
		require.Equal(t, len(sorted), a.Len())
		require.False(t, a.Has(-1))
	})
}

func FuzzParseSet(f *testing.F) {
	for _, seed := range [][]byte{nil, {0}, {5}, {255, 1}, {1, 0}, {0, 0, 128}} {
		f.Add(seed, uint8(9))
	}
	f.Fuzz(func(t *testing.T, data []byte, limit uint8) {
		if set, ok := quorum.ParseSet(data, int(limit)); ok {
			require.True(t, bytes.Equal(data, set.Bytes()))
			require.True(t, set.SubsetOf(quorum.Below(int(limit))))
		}
	})
}
