package tally_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/internal/tally"
	"github.com/oortbft/oort/protocol/quorum"
)

func TestVotesAreCountedByPowerAndTiesGoToTheEarliest(t *testing.T) {
	votes := tally.New[string](simtest.Party(t, simtest.Powers(t, 3, 2, 1, 1), 0))
	require.Zero(t, votes.Leading())
	votes.Add(1, "b")
	votes.Add(0, "a")
	require.Equal(t, "a", votes.Leading().Value)
	votes.Add(2, "b")

	b := tally.Option[string]{Value: "b", Voters: quorum.SetOf(1, 2), Power: 3}
	require.Equal(t, b, votes.Leading())
	require.Equal(t, []tally.Option[string]{b, votes.For("a")}, votes.Options())
	require.Equal(t, tally.Option[string]{Value: "c"}, votes.For("c"))
	require.Equal(t, quorum.SetOf(0, 1, 2), votes.Voters())
	require.Equal(t, "b", simtest.Value(votes.Of(2)))
	require.False(t, simtest.Has(votes.Of(3)))
}

func TestOnlyTheFirstVoteCountsAndOnlyADifferentSecondIsAFault(t *testing.T) {
	party := simtest.Party(t, quorum.Equal(4), 0)
	votes := tally.New[string](party)
	require.True(t, votes.Add(1, "a"))
	require.True(t, votes.Add(2, "b"))
	require.False(t, votes.Add(1, "a"))
	require.Empty(t, party.Flush().Faults)

	for _, second := range []string{"b", "new"} {
		require.False(t, votes.Add(1, second))
		require.Equal(t, []protocol.Fault{{Validator: 1, Kind: protocol.Equivocation}}, party.Flush().Faults)
	}
	require.Len(t, votes.Options(), 2, "a refused vote must take no memory")
	require.EqualValues(t, 1, votes.For("a").Power)
	require.EqualValues(t, 1, votes.For("b").Power)
}
