package protocol_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
)

func TestWindowHoldsBackWhatAPeerHasNoRoomFor(t *testing.T) {
	party := simtest.Party(t, quorum.Equal(3), 0)
	window := protocol.NewWindow(party)
	announcement := func(stage int) []byte { return simtest.Message(nil, route.Reached, stage) }

	window.Reach(3)
	window.Stage(2).Send(protocol.Everyone, 7, nil)
	window.Stage(3).Send(protocol.Everyone, 8, nil)
	window.Stage(4).Send(1, 9, nil)
	require.Equal(t, []protocol.Envelope{
		{To: protocol.Everyone, Data: announcement(2)}, {To: protocol.Everyone, Data: []byte{2, 7}},
	}, party.Flush().Messages)

	require.True(t, window.Handle(2, announcement(2), nil))
	require.Equal(
		t, []protocol.Envelope{{To: 2, Data: announcement(3)}, {To: 2, Data: []byte{3, 8}}}, party.Flush().Messages,
	)

	// Announcements may overtake each other.
	require.True(t, window.Handle(1, announcement(3), nil))
	require.False(t, window.Handle(1, announcement(2), nil))
	require.Equal(t, []protocol.Envelope{
		{To: 1, Data: announcement(3)}, {To: 1, Data: []byte{3, 8}}, {To: 1, Data: []byte{4, 9}},
	}, party.Flush().Messages)
}

func TestWindowDropsWhatThereIsNoRoomFor(t *testing.T) {
	window := protocol.NewWindow(simtest.Party(t, quorum.Equal(3), 0))
	for reached := 1; reached < 4; reached++ {
		window.Reach(reached)
		for stage := 1; stage < 10; stage++ {
			require.Equal(
				t, stage <= reached+1, window.Handle(1, []byte{byte(stage)}, func(int, []byte) bool { return true }),
			)
			require.Equal(t, stage == reached+1, window.Handle(1, []byte{route.Reached, byte(stage)}, nil))
		}
	}
}

func TestPatience(t *testing.T) {
	party, resumed := simtest.Party(t, quorum.Equal(4), 0), 0
	first, second := party.NewPatience(func() { resumed++ }), party.NewPatience(func() {})
	heard := quorum.Below(3)
	require.False(t, first.Over(heard))
	require.False(t, first.Over(heard))
	require.False(t, second.Over(heard))
	require.Equal(t, []protocol.Wait{1, 2}, party.Flush().Waits)

	party.EndPatience(0)
	party.EndPatience(3)
	party.EndPatience(2)
	require.True(t, second.Over(heard))
	require.False(t, first.Over(heard))

	party.SetAbsent(quorum.SetOf(3))
	require.Equal(t, 1, resumed)
	require.True(t, first.Over(heard))
	require.True(t, party.NewPatience(nil).Over(heard))
	require.Empty(t, party.Flush().Waits)
}

func TestRouteRefusesStrangers(t *testing.T) {
	party := simtest.Party(t, quorum.Equal(4), 0)
	for _, from := range []int{-1, 0, 4} {
		_, _, ok := party.Route(from, []byte{0})
		require.False(t, ok)
	}
	_, _, ok := party.Route(1, nil)
	require.False(t, ok)
	require.Equal(t, []protocol.Fault{{Validator: 1, Kind: protocol.Malformed}}, party.Flush().Faults)
}
