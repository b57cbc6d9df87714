package coin_test

import (
	"bytes"
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// Of seven validators the first five deal, the first three finish early, and the last two are faulty.
var victims, latecomers = quorum.SetOf(3, 4), quorum.SetOf(5, 6)

// A latecomer follows the protocol, but attaches no dealers until it has seen the keys open. It then tries
// every set of them for one that wins the toss.
type latecomer struct {
	coin.Toss
	party  *protocol.Party
	tried  bool
	picked *bool
}

func (l *latecomer) Handle(from int, message []byte) bool {
	changed := l.Toss.Handle(from, message)
	if l.tried || !simtest.Has(l.Value()) {
		return changed
	}
	l.tried = true
	for candidate := range latecomers.Members() {
		l.party.Sub(route.KeyedGather).Send(protocol.Everyone, route.CoverBack, []byte{byte(candidate)})
		l.party.Sub(route.KeyedGather).Send(protocol.Everyone, route.CoverConfirm, []byte{byte(candidate)})
	}
	for mask := range byte(1 << 5) {
		if dealers := quorum.SetFromBytes([]byte{mask}); dealers.Len() >= 3 &&
			coin.WouldWin(l.Toss, l.party.Self(), dealers) {
			l.party.Sub(route.KeyedAttach).Send(protocol.Everyone, route.CastSend, []byte{byte(l.party.Self()), mask})
			*l.picked = true
			break
		}
	}
	return true
}

func newLatecomer(seat sim.Seat, coins coin.Source, domain *big.Int, picked *bool) sim.Node {
	party := seat.Party()
	l := &latecomer{Toss: coins(party, domain), party: party, picked: picked}
	node := sim.Host(party, l, func() { l.Start(); l.Open() }, func() bool { return true })
	return sim.Tamper(seat, node, func(_ int, data []byte) [][]byte {
		if !l.tried && bytes.HasPrefix(data, []byte{route.KeyedAttach, route.CastSend}) {
			return nil
		}
		return [][]byte{data}
	})
}

// holdVictims keeps the gather from the victims until all else has arrived, so that they are still open to
// the latecomers, and then lets them hear of those first.
func holdVictims() sim.Scheduler {
	return sim.Postpone(func(m sim.Message) bool {
		if !victims.Has(m.To) || m.Data[0] != route.KeyedGather {
			return false
		}
		admission := slices.Contains([]byte{route.CoverBack, route.CoverConfirm}, m.Data[1])
		return !admission || !latecomers.Has(int(m.Data[2]))
	})
}

// Without the cover the victims take the latecomer's value, and the others never saw it.
func TestACandidatePickedAfterTheKeysOpenCannotSplitTheToss(t *testing.T) {
	const tosses = 40
	validators, domain, attacks := quorum.Equal(7), big.NewInt(1<<40), 0
	coins := coin.Keyed(validators)
	var split []uint64
	for seed := range uint64(tosses) {
		picked := false
		setup := sim.Setup{Validators: validators, Seed: seed, Faulty: latecomers, Scheduler: holdVictims()}
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, coin.Toss) {
			if latecomers.Has(seat.Self) {
				return newLatecomer(seat, coins, domain, &picked), nil
			}
			return hostToss(seat, coins, domain)
		})
		if picked {
			attacks++
		}
		if !simtest.Has(common(honest)) {
			split = append(split, seed)
		}
	}
	require.Empty(t, split, "%d of %d tosses are split, with these seeds", len(split), tosses)
	require.Greater(t, attacks, tosses/2, "the latecomers must find winning dealers for this to be a test")
}
