package gather_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/gather"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// gathering is Gather over real broadcasts.
type gathering struct {
	*gather.Gather
	party *protocol.Party
	casts *acast.Group
}

func (g gathering) Handle(from int, message []byte) bool {
	changed := g.party.Dispatch(from, message, protocol.Parts{g.casts.Handle, g.Gather.Handle})
	g.Deliver(g.casts.Delivered())
	return changed
}

func TestOutputsShareACoreOfQuorumPower(t *testing.T) {
	simtest.Matrix(t, 16, func(t *testing.T, setup sim.Setup) {
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, gathering) {
			party := seat.Party()
			g := gathering{gather.New(party.Sub(1)), party, acast.New(party.Sub(0), acast.Config{})}
			return sim.Host(party, g, func() {
				g.casts.Broadcast(nil)
				g.Deliver(g.casts.Delivered())
			}, func() bool { return simtest.Has(g.Output()) }), g
		})
		core := setup.Validators.All()
		for _, g := range honest {
			output := simtest.Value(g.Output())
			require.True(t, output.SubsetOf(g.casts.Delivered()))
			core = core.Intersect(output)
		}
		require.True(t, setup.Validators.IsQuorum(core), "the core is only %v", core)
	})
}

func TestDifferingSetsNeedUnionsAndEqualOnesDoNot(t *testing.T) {
	delivered, one, another := quorum.Below(6), quorum.Below(5), quorum.SetOf(1, 2, 3, 4, 5)
	feed := func(g *gather.Gather, kind int, sets ...quorum.Set) bool {
		for i, set := range sets {
			g.Handle(i+1, simtest.Message(set.Bytes(), kind))
		}
		return simtest.Has(g.Output())
	}
	start := func() *gather.Gather {
		g := gather.New(simtest.Party(t, quorum.Equal(7), 0))
		g.Deliver(delivered)
		return g
	}
	require.True(t, feed(start(), route.GatherSet, one, one, one, one, one))

	undelivered := quorum.SetOf(2, 3, 4, 5, 6)
	require.False(t, feed(start(), route.GatherSet, slices.Repeat([]quorum.Set{undelivered}, 5)...))

	g := start()
	require.False(t, feed(g, route.GatherSet, one, one, one, one, another))
	require.False(t, feed(g, route.GatherUnion, one, one, another, undelivered))
	require.True(t, g.Handle(5, simtest.Message(delivered.Bytes(), route.GatherUnion)))
	require.Equal(t, delivered, simtest.Value(g.Output()))
}
