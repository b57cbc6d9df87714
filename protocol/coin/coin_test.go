package coin_test

import (
	"math"
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

func hostToss(seat sim.Seat, coins coin.Source, domain *big.Int) (sim.Node, coin.Toss) {
	party := seat.Party()
	c := coins(party, domain)
	return sim.Host(party, c, func() { c.Start(); c.Open() }, func() bool { return simtest.Has(c.Value()) }), c
}

func toss(t *testing.T, setup sim.Setup, coins coin.Source, domain *big.Int) map[int]coin.Toss {
	honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, coin.Toss) {
		return hostToss(seat, coins, domain)
	})
	return honest
}

// sources makes coins of one kind.
type sources func(*quorum.Validators) coin.Source

func forBothCoins(t *testing.T, test func(*testing.T, sources)) {
	t.Run("hash", func(t *testing.T) { test(t, simtest.Coins) })
	t.Run("keyed", func(t *testing.T) { test(t, coin.Keyed) })
}

// common returns the value of a toss, if all have the same.
func common(honest map[int]coin.Toss) (value *big.Int, ok bool) {
	for _, c := range honest {
		own := simtest.Value(c.Value())
		if value != nil && own.Cmp(value) != 0 {
			return nil, false
		}
		value = own
	}
	return value, true
}

func TestEveryTossEndsAndMostAreCommon(t *testing.T) { forBothCoins(t, testEveryToss) }

func testEveryToss(t *testing.T, coins sources) {
	domain, tosses, agreed := big.NewInt(1000003), 0, 0
	simtest.Matrix(t, 7, func(t *testing.T, setup sim.Setup) {
		honest := toss(t, setup, coins(setup.Validators), domain)
		for _, c := range honest {
			require.Negative(t, simtest.Value(c.Value()).Cmp(domain))
		}
		tosses++
		if simtest.Has(common(honest)) {
			agreed++
		}
	})
	if tosses > 20 {
		require.Greater(t, agreed, tosses/2)
	}
}

// A domain of 3·2^k is where reducing a draw modulo the size would be most biased.
func TestValuesAreUniformInSmallAndExponentialDomains(t *testing.T) { forBothCoins(t, testUniformity) }

func testUniformity(t *testing.T, coins sources) {
	const tosses = 300
	validators := quorum.Equal(4)
	source := coins(validators)
	for _, shift := range []uint{0, 300} {
		var thirds [3]int
		for seed := range uint64(tosses) {
			setup := sim.Setup{Validators: validators, Seed: seed, Faulty: quorum.SetOf(0), Behaviour: sim.Silent}
			value, ok := common(toss(t, setup, source, new(big.Int).Lsh(big.NewInt(3), shift)))
			require.True(t, ok)
			thirds[new(big.Int).Rsh(value, shift).Int64()]++
		}
		for _, count := range thirds {
			require.InDelta(t, tosses/3, count, 28, "3·2^%d: %v", shift, thirds) // 3.4 standard deviations
		}
	}
}

func TestLeadersAreDrawnByPower(t *testing.T) { forBothCoins(t, testLeaders) }

func testLeaders(t *testing.T, coins sources) {
	const elections = 220
	validators := simtest.Powers(t, 5, 3, 2, 1)
	source, wins := coins(validators), make([]int, validators.Len())
	for seed := range uint64(elections) {
		honest, _ := simtest.Run(
			t,
			sim.Setup{Validators: validators, Seed: seed},
			func(seat sim.Seat) (sim.Node, *coin.Election) {
				party := seat.Party()
				e := coin.NewElection(party, source)
				return sim.Host(party, e, func() { e.Start(); e.Open() }, func() bool {
					return simtest.Has(e.Leader())
				}), e
			},
		)
		wins[simtest.Value(honest[0].Leader())]++
	}
	for i, count := range wins {
		expected := float64(elections * validators.PowerOf(i) / validators.Total())
		require.InDelta(t, expected, count, 3*math.Sqrt(expected), "%v", wins)
	}
}

// watched reports which secrets are opened.
type watched struct {
	avss.Scheme
	opened *[]avss.ID
}

func (w watched) New(party *protocol.Party, sizes []int) avss.Sharing {
	return watchedSharing{w.Scheme.New(party, sizes), w.opened}
}

type watchedSharing struct {
	avss.Sharing
	opened *[]avss.ID
}

func (w watchedSharing) Open(ids []avss.ID) {
	*w.opened = append(*w.opened, ids...)
	w.Sharing.Open(ids)
}

func TestVotesStayClosedUntilOpenAndUntilTheirCandidateIsAccepted(t *testing.T) {
	setup := sim.Setup{Validators: quorum.Equal(4), Faulty: quorum.SetOf(3), Behaviour: sim.Silent}
	var opened []avss.ID
	scheme := watched{avss.Hash(setup.Validators), &opened}
	toss(t, setup, coin.From(scheme), big.NewInt(2))
	require.NotEmpty(t, opened)
	require.False(t, slices.ContainsFunc(opened, func(id avss.ID) bool { return id.Index == 3 }))

	opened = nil
	simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *coin.Coin) {
		party := seat.Party()
		c := coin.New(party, scheme, big.NewInt(2))
		return sim.Host(party, c, c.Start, func() bool { return true }), c
	})
	require.Empty(t, opened)
}

func TestNothingOpensBeforeTheCoreIsFixed(t *testing.T) {
	var opening int
	setup := sim.Setup{
		Validators: quorum.Equal(4),
		Scheduler:  simtest.FirstArrival(&opening, route.CoinSharing, route.HashOpenings),
	}
	toss(t, setup, simtest.Coins(setup.Validators), big.NewInt(2))
	require.Equal(t, 4*2+1, opening, "the sharing, attaching and both rounds of sets take two delays each")
}

// A validator that could attach only faulty dealers would choose its own tally.
func TestATallyIsMadeOfTheVotesOfAWitness(t *testing.T) {
	validators := quorum.Equal(7)
	party := simtest.Party(t, validators, 0)
	c := coin.New(party, avss.Hash(validators), big.NewInt(2))
	attach := func(dealers quorum.Set) bool {
		return c.Handle(6, simtest.Message(dealers.Bytes(), route.CoinAttach, route.CastSend, 6))
	}
	require.False(t, attach(quorum.SetOf(5, 6)))
	require.Equal(t, protocol.Step{Faults: []protocol.Fault{{Validator: 6, Kind: protocol.Malformed}}}, party.Flush())
	require.True(t, attach(quorum.SetOf(4, 5, 6)))
}
