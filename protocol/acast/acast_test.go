package acast_test

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

func value(sender int, second bool) []byte {
	return bytes.Repeat(fmt.Append(nil, sender, second), 1+sender%2*8)
}

func TestAllDeliverTheSameAndAllThatTheHonestSent(t *testing.T) {
	for _, digests := range []bool{false, true} {
		t.Run(fmt.Sprint("digests=", digests), func(t *testing.T) {
			simtest.Matrix(t, 16, func(t *testing.T, setup sim.Setup) {
				senders := setup.Validators.All().Minus(setup.Faulty)
				honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *acast.Group) {
					party := seat.Party()
					g := acast.New(party, acast.Config{MaxBytes: 100, Digests: digests})
					return sim.Host(party, g, func() { g.Broadcast(value(seat.Self, seat.Second)) }, func() bool { return senders.SubsetOf(g.Delivered()) }), g
				})
				for sender := range simtest.Agreed(t, honest, (*acast.Group).Delivered).Members() {
					got := simtest.Agreed(t, honest, func(g *acast.Group) string { return string(g.Value(sender)) })
					if senders.Has(sender) {
						require.Equal(t, string(value(sender, false)), got)
					}
				}
			})
		})
	}
}

func TestAValueThatNeverCameIsFetchedFromAWitnessOfEchoers(t *testing.T) {
	validators, config := quorum.Equal(4), acast.Config{MaxBytes: 100, Digests: true}
	long := value(3, false)
	holderParty, party := simtest.Party(t, validators, 1), simtest.Party(t, validators, 0)
	holder, g := acast.New(holderParty, config), acast.New(party, config)
	holder.Handle(3, simtest.Message(long, route.CastSend, 3))
	echo := holderParty.Flush().Messages[0].Data
	digest := echo[2:]
	require.Len(t, digest, 33)

	g.Handle(3, simtest.Message(value(3, true), route.CastSend, 3))
	g.Handle(1, simtest.Message(digest, route.CastReady, 3))
	g.Handle(2, simtest.Message(digest, route.CastReady, 3))
	party.Flush()
	g.Handle(2, echo)
	g.Handle(1, echo)
	fetch := simtest.Message(nil, route.CastFetch, 3)
	require.Equal(t, []protocol.Envelope{{To: 2, Data: fetch}, {To: 1, Data: fetch}}, party.Flush().Messages)

	require.False(t, g.Handle(2, simtest.Message(value(3, true), route.CastValue, 3)))
	require.True(t, holder.Handle(0, fetch))
	require.False(t, holder.Handle(0, fetch), "one answer for each asker")
	require.True(t, g.Handle(1, holderParty.Flush().Messages[0].Data))
	require.Equal(t, long, g.Value(3))
	require.Equal(t, quorum.SetOf(1, 2), g.Echoers(3))
}

func TestEchoesDeliverOnlyWhenAllHaveSentThem(t *testing.T) {
	g := acast.New(simtest.Party(t, quorum.Equal(4), 0), acast.Config{MaxBytes: 1})
	g.Broadcast([]byte("v"))
	for from := 1; from < 4; from++ {
		require.True(t, g.Delivered().IsEmpty())
		g.Handle(from, simtest.Message([]byte("v"), route.CastEcho, 0))
	}
	require.Equal(t, []byte("v"), g.Value(0))
}

func TestFaultsAreNamedAndRepeatsAreNot(t *testing.T) {
	party := simtest.Party(t, quorum.Equal(4), 0)
	g := acast.New(party, acast.Config{MaxBytes: 1})
	require.True(t, g.Handle(1, simtest.Message([]byte("a"), route.CastSend, 1)))
	party.Flush()
	for _, c := range []struct {
		message []byte
		fault   string
	}{
		{simtest.Message([]byte("a"), route.CastSend, 1), ""},
		{simtest.Message([]byte("b"), route.CastSend, 1), protocol.Equivocation},
		{simtest.Message([]byte("a"), route.CastSend, 2), protocol.Malformed},
		{simtest.Message([]byte("ab"), route.CastEcho, 2), protocol.Malformed},
		{simtest.Message([]byte("a"), route.CastReady, 4), protocol.Malformed},
		{simtest.Message(nil, 9, 1), protocol.Malformed},
	} {
		require.False(t, g.Handle(1, c.message))
		var want protocol.Step
		if c.fault != "" {
			want.Faults = []protocol.Fault{{Validator: 1, Kind: c.fault}}
		}
		require.Equal(t, want, party.Flush())
	}
}

func TestAWitnessOfReadiesIsJoinedButOnlyAQuorumDelivers(t *testing.T) {
	party := simtest.Party(t, quorum.Equal(7), 0)
	g, ready := acast.New(party, acast.Config{MaxBytes: 1}), simtest.Message([]byte("v"), route.CastReady, 6)
	for from := 1; from <= 4; from++ {
		g.Handle(from, ready)
		require.Equal(t, from == 3, len(party.Flush().Messages) == 1)
		require.Equal(t, from == 4, g.Delivered().Has(6))
	}
}
