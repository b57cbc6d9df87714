package caba_test

import (
	"bytes"
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/simulation/adversary"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// inPhaseOne is the start of the messages with this path in the first phase.
func inPhaseOne(path ...int) []byte {
	return simtest.Message(nil, append([]int{route.ConcurrentMain, 1}, path...)...)
}

// rigged is an election whose leader is known.
type rigged struct {
	coin.Toss
	leader int64
}

func (r rigged) Value() (*big.Int, bool) { return big.NewInt(r.leader), simtest.Has(r.Toss.Value()) }

// hostLedBy runs the main protocol on two instances, with a first election that gives the leader.
func hostLedBy(t *testing.T, seat sim.Seat, leader int64, input quorum.Set) (sim.Node, *caba.Binary) {
	party, coins := seat.Party(), simtest.Coins(seat.Validators)
	b, err := caba.NewBinary(party, caba.Config{Instances: 2, Coins: func(p *protocol.Party, size *big.Int) coin.Toss {
		if bytes.HasSuffix(p.Name(), inPhaseOne(route.PhaseElect)) {
			return rigged{coins(p, size), leader}
		}
		return coins(p, size)
	}})
	require.NoError(t, err)
	return sim.Host(party, b, func() { b.Input(input) }, func() bool { return simtest.Has(b.Output()) }), b
}

// schedulers are the adversarial ones, for a seed.
func schedulers(validators *quorum.Validators, seed uint64) []sim.Scheduler {
	starved := quorum.SetOf(int(seed) % validators.Len())
	return []sim.Scheduler{sim.Random(), sim.Skew(seed), sim.Split(validators), sim.Starve(starved)}
}

func TestALeaderThatIsDownOrLiesNeitherImposesAVectorNorCostsAPhase(t *testing.T) {
	validators, input := quorum.Equal(4), quorum.SetOf(0)
	vector := inPhaseOne(route.PhaseVector, route.CastSend, 3)
	lie := func(_ int, data []byte) [][]byte {
		if bytes.HasPrefix(data, vector) {
			data = slices.Concat(vector, quorum.SetOf(1).Bytes())
		}
		return [][]byte{data}
	}
	for seed := range uint64(8) {
		for _, scheduler := range schedulers(validators, seed) {
			setup := sim.Setup{Validators: validators, Seed: seed, Scheduler: scheduler, Faulty: quorum.SetOf(3)}
			setup.Behaviour = []sim.Behaviour{sim.AsBuilt, sim.Silent}[seed/4]
			honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *caba.Binary) {
				node, b := hostLedBy(t, seat, 3, input)
				if seat.Self == 3 {
					node = sim.Tamper(seat, node, lie)
				}
				return node, b
			})
			for _, b := range honest {
				require.Equal(t, caba.Output{Ones: input, Phase: 1}, simtest.Value(b.Output()), "seed %d", seed)
			}
		}
	}
}

func TestVectorsTravelBesideTheVoteOnContinuingAndTheLeaderStaysHiddenUntilBothAreDone(t *testing.T) {
	arrival := func(path ...int) (delays int) {
		setup := sim.Setup{Validators: quorum.Equal(4), Faulty: quorum.SetOf(3), Behaviour: sim.Silent}
		setup.Scheduler = simtest.FirstArrival(&delays, append([]int{route.ConcurrentMain, 1}, path...)...)
		simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *caba.Binary) {
			return host(t, seat, 2, 0, quorum.SetOf(0))
		})
		return delays
	}
	require.Equal(t, 6+1, arrival(route.PhaseContinue))
	require.Equal(t, 6+1, arrival(route.PhaseVector))
	require.Equal(t, 6+3+1, arrival(route.PhaseSet))
	require.Equal(t, 6+6+1, arrival(route.PhaseElect, route.CoinSharing, route.HashOpenings))
}

func TestWithEqualVectorsFromAllNoElectionIsOpened(t *testing.T) {
	var opening int
	setup := sim.Setup{Validators: quorum.Equal(4)}
	setup.Scheduler = simtest.FirstArrival(&opening,
		route.ConcurrentMain, 1, route.PhaseElect, route.CoinSharing, route.HashOpenings)
	_, result := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *caba.Binary) {
		return host(t, seat, 2, 0, quorum.SetOf(0))
	})
	require.Equal(t, 1+2+1, result.Delays, "the truncated A-BA, the vectors, and the A-BA on them")
	require.Zero(t, opening)
}

// The faulty validator sends nothing but its vector, and validator 0 delivers it long before the others. They
// need a quorum to go through an election, which validator 0 never opens.
func TestNobodyIsStrandedByAValidatorThatSkipsTheElection(t *testing.T) {
	input := quorum.SetOf(0)
	vector := slices.Concat(inPhaseOne(route.PhaseVector, route.CastSend, 3), input.Bytes())
	ready := inPhaseOne(route.PhaseVector, route.CastReady, 3)
	opening, skipped := inPhaseOne(route.PhaseElect, route.CoinSharing, route.HashOpenings), 0
	for seed := range uint64(20) {
		var openers quorum.Set
		setup := sim.Setup{Validators: quorum.Equal(4), Seed: seed, Faulty: quorum.SetOf(3)}
		setup.Scheduler = sim.Postpone(func(m sim.Message) bool {
			if bytes.HasPrefix(m.Data, opening) {
				openers = openers.With(m.From)
			}
			return m.To != 0 && bytes.HasPrefix(m.Data, ready)
		})
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *caba.Binary) {
			if seat.Self == 3 {
				return adversary.Script([]protocol.Envelope{{To: protocol.Everyone, Data: vector}}), nil
			}
			return host(t, seat, 2, 0, input)
		})
		require.Equal(t, input, agreedOnes(t, honest), "seed %d", seed)
		if !openers.Has(0) {
			skipped++
		}
	}
	require.Positive(t, skipped)
}

// The splitter keeps both copies of a lone instance undecided through itr in a quarter of the phases.
func TestAPhaseWithAnUndecidedInstanceStartsOverWithoutAnElection(t *testing.T) {
	opening, adoption := inPhaseOne(route.PhaseElect, route.CoinSharing, route.HashOpenings), inPhaseOne(
		route.PhaseAdopt,
	)
	skipped := 0
	for seed := range uint64(40) {
		continued := false
		setup := adversary.Splitting(seed, func(data []byte) (int, bool) {
			continued = continued || bytes.HasPrefix(data, opening) || bytes.HasPrefix(data, adoption)
			return adversary.InConcurrent(data)
		})
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *caba.Binary) {
			return host(t, seat, 1, 0, quorum.SetOf(seat.Self%2))
		})
		agreedOnes(t, honest)
		if !continued {
			skipped++
		}
	}
	require.InDelta(t, 10, skipped, 8)
}
