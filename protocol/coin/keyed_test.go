package coin_test

import (
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

func TestAQuorumHoldsNearlyTwoThirdsOfTheLots(t *testing.T) {
	powers := []int64{1e9}
	for range 100 {
		powers = append(powers, 4_950_000)
	}
	validators, total := simtest.Powers(t, powers...), 0
	require.True(t, validators.IsQuorum(quorum.SetOf(0)))
	for candidate := range powers {
		total += coin.Lots(validators, candidate)
	}
	require.Greater(t, float64(coin.Lots(validators, 0))/float64(total), 0.64)
}

func TestKeysOpenOnlyAfterTheGatherAndOpen(t *testing.T) {
	validators := quorum.Equal(4)
	firstOpening := func(open bool) (delays int) {
		setup := sim.Setup{
			Validators: validators,
			Scheduler:  simtest.FirstArrival(&delays, route.KeyedSharing, route.KeyOpening),
		}
		simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, coin.Toss) {
			party := seat.Party()
			c := coin.Keyed(validators)(party, big.NewInt(2))
			if open {
				c.Open()
			}
			return sim.Host(party, c, c.Start, func() bool { return true }), c
		})
		return delays
	}
	require.Zero(t, firstOpening(false))
	require.Equal(
		t, 3*2+3+1, firstOpening(true),
		"sharing, attaching and admitting take two delays each, and the rest of the gather three",
	)
}

// A candidate that could attach only faulty dealers would choose its own draw.
func TestADrawIsMadeOfTheKeysOfAWitnessOfDealers(t *testing.T) {
	validators := quorum.Equal(7) // The first five deal.
	party := simtest.Party(t, validators, 0)
	c := coin.Keyed(validators)(party, big.NewInt(2))
	attach := func(dealers ...int) bool {
		return c.Handle(6, simtest.Message(quorum.SetOf(dealers...).Bytes(), route.KeyedAttach, route.CastSend, 6))
	}
	for _, dealers := range [][]int{{3, 4}, {3, 4, 5}} {
		require.False(t, attach(dealers...))
		require.Equal(
			t, protocol.Step{Faults: []protocol.Fault{{Validator: 6, Kind: protocol.Malformed}}}, party.Flush(),
		)
	}
	require.True(t, attach(2, 3, 4))
}
