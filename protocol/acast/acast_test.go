package acast_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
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
	for _, form := range []string{"whole", "digests", "terse"} {
		t.Run(form, func(t *testing.T) {
			simtest.Matrix(t, 16, func(t *testing.T, setup sim.Setup) {
				senders := setup.Validators.All().Minus(setup.Faulty)
				honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *acast.Group) {
					seat.Terse = form == "terse"
					party := seat.Party()
					g := acast.New(party, acast.Config{MaxBytes: 100, Digests: form == "digests"})
					return sim.Host(party, g, func() { g.Broadcast(value(seat.Self, seat.Second)) }, func() bool {
						return senders.SubsetOf(g.Delivered())
					}), g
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
	step := party.Flush()
	require.Equal(
		t, []protocol.Envelope{{To: 2, Data: fetch}}, step.Messages,
		"the sender has sent another value, so it is not waited for",
	)
	party.EndPatience(step.Waits[0])
	require.Equal(
		t, protocol.Step{Messages: []protocol.Envelope{{To: 1, Data: fetch}}}, party.Flush(), "that makes a witness",
	)

	require.False(t, g.Handle(2, simtest.Message(value(3, true), route.CastValue, 3)))
	require.True(t, holder.Handle(0, fetch))
	require.False(t, holder.Handle(0, fetch), "one answer for each asker")
	require.True(t, g.Handle(1, holderParty.Flush().Messages[0].Data))
	require.Equal(t, long, g.Value(3))
	require.Equal(t, quorum.SetOf(1, 2), g.Echoers(3))
}

// fetches runs 16 broadcasts whose SENDs reach validator 0 late, and returns whom it asked for values.
func fetches(t *testing.T, setup sim.Setup, lateBy int) (asked []int) {
	setup.Scheduler = sim.Ranked(func(m sim.Message) int {
		if m.From == 0 && m.Data[0] == route.CastFetch {
			asked = append(asked, m.To)
		}
		if m.To == 0 && m.Data[0] == route.CastSend {
			return m.Delays + lateBy
		}
		return m.Delays
	})
	simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *acast.Group) {
		party := seat.Party()
		g := acast.New(party, acast.Config{MaxBytes: 100, Digests: true})
		node := sim.Host(party, g, func() { g.Broadcast(make([]byte, 100)) }, func() bool {
			return g.Delivered() == setup.Validators.All()
		})
		if setup.Faulty.Has(seat.Self) {
			node = sim.Tamper(seat, node, func(to int, data []byte) [][]byte {
				if to == 0 && (data[0] == route.CastSend || data[0] == route.CastValue) {
					return nil
				}
				return [][]byte{data}
			})
		}
		return node, g
	})
	return asked
}

func TestASendThatIsOvertakenIsWaitedFor(t *testing.T) {
	require.Empty(t, fetches(t, sim.Setup{Validators: quorum.Equal(16), Patient: true}, 3))
}

// Twelve of sixteen are faulty and have little power. None sends validator 0 its value, or answers.
func TestAWithheldValueIsAskedOfFewEchoers(t *testing.T) {
	const faulty, seeds = 12, 10
	powers := slices.Concat([]int64{10}, slices.Repeat([]int64{1}, faulty), []int64{10, 10, 10})
	setup := sim.Setup{
		Validators: simtest.Powers(t, powers...),
		Patient:    true,
		Faulty:     quorum.Below(faulty + 1).Minus(quorum.SetOf(0)),
	}
	requests := 0
	for setup.Seed = range uint64(seeds) {
		requests += len(fetches(t, setup, 0))
	}
	require.Less(t, requests, 2*faulty*seeds, "the honest hold most of the echoers' power")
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
		{simtest.Message(nil, route.CastAffirm, 1), protocol.Malformed},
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

func TestATerseReadyIsForWhatItsSenderEchoed(t *testing.T) {
	party, err := protocol.NewParty(
		protocol.Config{Validators: quorum.Equal(7), Random: rand.NewPCG(1, 1), Terse: true},
	)
	require.NoError(t, err)
	g, affirm := acast.New(party, acast.Config{MaxBytes: 1}), simtest.Message(nil, route.CastAffirm, 6)
	g.Handle(6, simtest.Message([]byte("x"), route.CastSend, 6))
	party.Flush()
	for from := 1; from <= 6; from++ {
		require.True(t, g.Handle(from, affirm))
		require.False(t, g.Handle(from, affirm))
	}
	require.Zero(t, party.Flush(), "only the sender's has a value yet")
	for from := 1; from <= 4; from++ {
		g.Handle(from, simtest.Message([]byte("v"), route.CastEcho, 6))
		require.Equal(t, from == 4, g.Delivered().Has(6))
	}
	ready := protocol.Envelope{To: protocol.Everyone, Data: simtest.Message([]byte("v"), route.CastReady, 6)}
	require.Equal(
		t, []protocol.Envelope{ready}, party.Flush().Messages, "it echoed another value, so it names this one",
	)
	require.Equal(t, []byte("v"), g.Value(6))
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
