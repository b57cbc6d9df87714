package cover_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/internal/cover"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// member takes a candidate as valid once it has delivered its broadcast.
type member struct {
	*cover.Gather
	party *protocol.Party
	casts *acast.Group
}

func (m *member) Handle(from int, message []byte) bool {
	changed := m.party.Dispatch(from, message, protocol.Parts{m.casts.Handle, m.Gather.Handle})
	m.Validate(m.casts.Delivered())
	return changed
}

func TestViewsShareACoreAndLieInTheCover(t *testing.T) {
	simtest.Matrix(t, 10, func(t *testing.T, setup sim.Setup) {
		var members []*member
		var validAtFirstView quorum.Set
		simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *member) {
			party := seat.Party()
			m := &member{cover.New(party.Sub(1)), party, acast.New(party.Sub(0), acast.Config{})}
			if !setup.Faulty.Has(seat.Self) {
				members = append(members, m)
			}
			return sim.Host(party, m, func() { m.casts.Broadcast(nil); m.Validate(m.casts.Delivered()) }, func() bool {
				if simtest.Has(m.View()) && validAtFirstView.IsEmpty() {
					for _, other := range members {
						validAtFirstView = validAtFirstView.Union(other.casts.Delivered())
					}
				}
				return simtest.Has(m.View())
			}), m
		})
		core := setup.Validators.All()
		for _, m := range members {
			view, _ := m.View()
			require.True(t, view.SubsetOf(validAtFirstView))
			core = core.Intersect(view)
		}
		require.True(t, setup.Validators.IsQuorum(core), "the core is only %v", core)
	})
}

func TestEachStepWaitsForAQuorum(t *testing.T) {
	party := simtest.Party(t, quorum.Equal(4), 0)
	g, three, all := cover.New(party), quorum.Below(3), quorum.Below(4)
	hear := func(from int, body []byte, path ...int) (kinds []int) {
		require.True(t, g.Handle(from, simtest.Message(body, path...)))
		for _, e := range party.Flush().Messages {
			kinds = append(kinds, int(e.Data[0]))
		}
		return kinds
	}
	g.Validate(three)
	require.Len(t, party.Flush().Messages, 3)
	for candidate := range 3 {
		require.Empty(t, hear(1, nil, route.CoverBack, candidate))
		require.Equal(t, []int{route.CoverConfirm}, hear(2, nil, route.CoverBack, candidate))
		require.Empty(t, hear(1, nil, route.CoverConfirm, candidate))
	}
	require.Empty(t, hear(1, three.Bytes(), route.CoverClose), "no ACK before it has closed")
	require.Empty(t, hear(2, nil, route.CoverConfirm, 0))
	require.Empty(t, hear(2, nil, route.CoverConfirm, 1))
	require.Equal(t, []int{route.CoverClose, route.CoverAck}, hear(2, nil, route.CoverConfirm, 2))

	g.Validate(all)
	require.Empty(t, party.Flush().Messages, "it backs nobody new")
	require.Empty(t, hear(2, all.Bytes(), route.CoverClose), "no ACK for what is not admitted")
	require.Empty(t, hear(1, nil, route.CoverAck))
	require.Equal(t, []int{route.CoverReport}, hear(2, nil, route.CoverAck))
	hear(1, three.Bytes(), route.CoverReport)
	hear(2, all.Bytes(), route.CoverReport)
	require.False(t, simtest.Has(g.View()))

	// It still confirms one that others backed in time.
	require.Empty(t, hear(1, nil, route.CoverConfirm, 3))
	require.Equal(t, []int{route.CoverConfirm, route.CoverAck}, hear(2, nil, route.CoverConfirm, 3))
	require.Equal(t, all, simtest.Value(g.View()))
}
