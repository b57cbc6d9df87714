package aba_test

import (
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/simulation/adversary"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/aba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

func host(seat sim.Seat, config aba.Config, input quorum.Set) (sim.Node, *aba.ABA) {
	party := seat.Party()
	a := aba.New(party, config)
	return sim.Host(party, a, func() { a.Input(input) }, a.Done), a
}

func TestAgreementValidityTermination(t *testing.T) {
	const instances = 6
	simtest.Matrix(t, 7, func(t *testing.T, setup sim.Setup) {
		config := aba.Config{Coins: simtest.Coins(setup.Validators), Instances: instances}
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *aba.ABA) {
			return host(seat, config, simtest.Inputs(seat, instances))
		})
		ones := simtest.Agreed(t, honest, func(a *aba.ABA) quorum.Set { return simtest.Value(a.Output()) })
		for j := range instances {
			if bit, ok := simtest.Unanimous(j); ok {
				require.Equal(t, bit, ones.Has(j))
			}
		}
	})
}

// checkTruncated checks a truncated run, and reports whether validators decided at different moments.
func checkTruncated(t *testing.T, setup sim.Setup, copies int) (shifted bool) {
	const instances, iterations = 24, 3
	config := aba.Config{
		Coins:      simtest.Coins(setup.Validators),
		Instances:  instances,
		Copies:     copies,
		Iterations: iterations,
	}
	honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *aba.ABA) {
		return host(seat, config, simtest.Inputs(seat, instances))
	})
	for _, a := range honest {
		require.LessOrEqual(t, a.Iteration(), iterations)
		require.True(t, a.DecidedBy(1).Zero.Has(0) && !a.DecidedBy(iterations).One.Has(0), "validity")
		for _, b := range honest {
			for r := 1; r < iterations; r++ {
				mine, theirs := a.DecidedBy(r), b.DecidedBy(r+1)
				require.True(
					t, mine.Zero.SubsetOf(theirs.Zero) && mine.One.SubsetOf(theirs.One), "1-shift in iteration %d", r,
				)
				shifted = shifted || mine != b.DecidedBy(r)
			}
			if copies == 1 {
				require.True(
					t, a.DecidedBy(iterations).Zero.Intersect(b.DecidedBy(iterations).One).IsEmpty(), "agreement",
				)
			}
		}
	}
	return shifted
}

func TestTruncatedRunsDecideWithinOneIterationOfEachOther(t *testing.T) {
	simtest.Matrix(t, 7, func(t *testing.T, setup sim.Setup) { checkTruncated(t, setup, 1+int(setup.Seed>>20%2)*2) })
}

// Only validator 0 delivers its own vote in time, so it can reach grade 2 where the others do not.
func TestOneShiftWhenAValidatorDecidesAlone(t *testing.T) {
	late := func(m sim.Message) bool {
		return m.To != 0 && len(m.Data) > 4 && m.Data[1] == route.IterationVote && m.Data[2] != route.CastSend &&
			m.Data[3] == 0
	}
	shifted := 0
	for seed := range uint64(60) {
		if checkTruncated(t, sim.Setup{Validators: quorum.Equal(4), Seed: seed, Scheduler: sim.Postpone(late)}, 1) {
			shifted++
		}
	}
	require.Greater(t, shifted, 5)
}

func TestEqualInputsTakeOneDelayFromAllAndSixFromAQuorumAndNoCoin(t *testing.T) {
	config := aba.Config{Coins: func(*protocol.Party, *big.Int) coin.Toss {
		t.Fatal("a coin was made")
		return nil
	}}
	for down, delays := range []int{1, 6, 6} {
		setup := sim.Setup{Validators: quorum.Equal(7), Faulty: quorum.Below(down), Behaviour: sim.Silent}
		_, result := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *aba.ABA) {
			return host(seat, config, quorum.SetOf(0))
		})
		require.Equal(t, delays, result.Delays)
	}
}

// The faulty validator sends its input to one validator alone, so the other two need that one's votes.
func TestAValidatorThatDecidesOnAllInputsStillVotes(t *testing.T) {
	input := simtest.Message([]byte{1}, 1, route.IterationInput, route.CastSend, 3)
	for seed := range uint64(20) {
		setup := sim.Setup{Validators: quorum.Equal(4), Seed: seed, Scheduler: sim.Skew(seed), Faulty: quorum.SetOf(3)}
		simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *aba.ABA) {
			if seat.Self == 3 {
				return adversary.Script([]protocol.Envelope{{To: 0, Data: input}}), nil
			}
			return host(seat, aba.Config{Coins: simtest.Coins(seat.Validators)}, quorum.SetOf(0))
		})
	}
}

func TestEqualInputsFromAllButOneDecideNothing(t *testing.T) {
	for last, want := range map[quorum.Set]bool{quorum.SetOf(0): true, {}: false} {
		party := simtest.Party(t, quorum.Equal(4), 0)
		a := aba.New(party, aba.Config{Coins: simtest.Coins(party.Validators())})
		a.Input(quorum.SetOf(0))
		for i, input := range []quorum.Set{quorum.SetOf(0), quorum.SetOf(0), last} {
			require.False(t, a.Done())
			a.Handle(1+i, simtest.Message(input.Bytes(), 1, route.IterationInput, route.CastSend, 1+i))
		}
		require.Equal(t, want, a.Done())
	}
}

const stalled = 30 // iterations

// underCoinAwareScheduler returns the iteration in which the last honest validator decided.
func underCoinAwareScheduler(t *testing.T, seed uint64, coins coin.Source) int {
	spy := new(adversary.Spy)
	setup := sim.Setup{
		Validators: quorum.Equal(4), Seed: seed, Faulty: quorum.SetOf(adversary.Traitor),
		Scheduler: &adversary.Splitter{Locate: adversary.Alone, Spy: spy, GiveUpAfter: stalled},
	}
	honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *aba.ABA) {
		if seat.Self == adversary.Traitor {
			return spy.Node(seat, coins), nil
		}
		return host(seat, aba.Config{Coins: coins}, quorum.Where(1, func(int) bool { return seat.Self == 1 }))
	})
	simtest.Agreed(t, honest, func(a *aba.ABA) quorum.Set { return simtest.Value(a.Output()) })
	require.Positive(t, spy.Learned())
	return max(honest[0].Iteration(), honest[1].Iteration(), honest[2].Iteration())
}

func TestACoinAwareSchedulerCannotStallAgreement(t *testing.T) {
	const runs = 60
	coins, total := simtest.Coins(quorum.Equal(4)), 0
	for seed := range uint64(runs) {
		iterations := underCoinAwareScheduler(t, seed, coins)
		require.Less(t, iterations, stalled, "seed %d", seed)
		total += iterations
	}
	// The split survives each iteration with probability 1/2, and one more decides.
	require.InDelta(t, 3, float64(total)/runs, 0.6)
}

// eager opens a coin as soon as it is dealt.
type eager struct{ coin.Toss }

func (e eager) Start() {
	e.Toss.Start()
	e.Open()
}

func TestTheSameSchedulerStallsACoinThatOpensBeforeTheVote(t *testing.T) {
	coins := simtest.Coins(quorum.Equal(4))
	for seed := range uint64(3) {
		require.Greater(t, underCoinAwareScheduler(t, seed, func(party *protocol.Party, domain *big.Int) coin.Toss {
			return eager{coins(party, domain)}
		}), stalled)
	}
}

type undealt struct {
	coin.Toss
	t *testing.T
}

func (u undealt) Start() { u.t.Fatal("a coin was dealt") }

func TestTheFaultyAloneCannotHaveACoinDealt(t *testing.T) {
	for seed := range uint64(10) {
		setup := sim.Setup{Validators: quorum.Equal(7), Seed: seed, Scheduler: sim.Random(), Faulty: quorum.SetOf(5, 6)}
		coins := simtest.Coins(setup.Validators)
		config := aba.Config{
			Coins: func(party *protocol.Party, domain *big.Int) coin.Toss { return undealt{coins(party, domain), t} },
		}
		simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *aba.ABA) {
			if !setup.Faulty.Has(seat.Self) {
				return host(seat, config, quorum.SetOf(0))
			}
			var lies []protocol.Envelope
			for iteration := 1; iteration <= 2; iteration++ {
				parts := [][]int{{iteration, route.IterationInput}, {iteration, route.IterationCoin, route.CoinTerm}}
				for _, part := range parts {
					lies = append(
						lies,
						protocol.Envelope{
							To:   protocol.Everyone,
							Data: simtest.Message(nil, append(part, route.CastSend, seat.Self)...),
						},
					)
				}
			}
			return adversary.Script(lies), nil
		})
	}
}

func TestAValidatorThatHasFinishedTheVoteDealsForThoseWhoNeedTheCoin(t *testing.T) {
	party := simtest.Party(t, quorum.Equal(4), 0)
	a := aba.New(party, aba.Config{Coins: simtest.Coins(party.Validators())})
	deliver := func(step, sender int, value quorum.Set) { simtest.Deliver(a, value.Bytes(), sender, 1, step) }
	deals := func() bool {
		return slices.ContainsFunc(party.Flush().Messages, func(e protocol.Envelope) bool {
			return e.Data[0] == 1 && e.Data[1] == route.IterationCoin
		})
	}
	one, heard := quorum.SetOf(0), quorum.SetOf(0, 1, 2)
	a.Input(one)
	for sender, input := range []quorum.Set{one, one, {}} {
		deliver(route.IterationInput, sender, input)
		deliver(route.IterationVote, sender, heard)
		deliver(route.IterationRevote, sender, heard)
	}
	require.True(t, a.Done())
	require.False(t, deals())
	deliver(route.IterationInput, 3, quorum.Set{})
	require.True(t, deals())
}
