package adversary

import (
	"bytes"
	"math/big"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/sim"
)

// A Spy learns the coins of an A-BA with one execution as early as the shares allow. It opens the
// traitor's shares at once, so one honest validator's complete them. It only says that it has room for
// those, which gives all the honest the same tallies, and so makes what it learns right.
type Spy struct {
	coins map[int]bool // by iteration
}

// Learned is the number of coins that the spy has worked out.
func (s *Spy) Learned() int { return len(s.coins) }

// Node returns the traitor's node.
func (s *Spy) Node(seat sim.Seat, coins coin.Source) sim.Node {
	s.coins = map[int]bool{}
	listener := &listener{spy: s, party: seat.Party(), source: coins, tosses: map[int]coin.Toss{}}
	return sim.Host(listener.party, listener, func() {}, func() bool { return true })
}

type listener struct {
	spy    *Spy
	party  *protocol.Party
	source coin.Source
	tosses map[int]coin.Toss
}

func (l *listener) Waiting() []protocol.Need { return nil }

func (l *listener) Handle(from int, message []byte) bool {
	r := wire.NewReader(message)
	iteration := int(r.Uint())
	if iteration == route.Reached || r.Uint() != route.IterationCoin {
		return false
	}
	first := l.tosses[iteration] == nil
	if first {
		l.tosses[iteration] = l.source(l.party.Sub(iteration).Sub(route.IterationCoin), big.NewInt(2))
		l.tosses[iteration].Start()
		l.tosses[iteration].Open()
	}
	l.tosses[iteration].Handle(from, r.Rest())
	suggestion := encode("", iteration, route.IterationCoin, route.CoinTerm, route.CastSend, Traitor)
	for _, unsent := range l.party.Flush().Messages {
		if value, ok := bytes.CutPrefix(unsent.Data, suggestion); ok {
			l.spy.coins[iteration] = len(value) > 0 // The number 0 is empty.
		}
	}
	if first {
		l.party.Sub(
			iteration,
		).Sub(
			route.IterationCoin,
		).Sub(
			route.CoinSharing,
		).Send(
			protocol.Everyone,
			route.HashListening,
			nil,
		)
	}
	return first
}
