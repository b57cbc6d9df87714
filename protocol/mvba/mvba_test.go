package mvba_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/simulation/adversary"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/mvba"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

func TestAgreementValidityNonIntrusion(t *testing.T) {
	intruder := mvba.Some([]byte("intruder"))
	choices := []mvba.Value{mvba.Some([]byte("a")), mvba.Some(nil), {}, mvba.Some([]byte("b"))}
	for name, choose := range map[string]func(sim.Seat) mvba.Value{
		"unanimous": func(sim.Seat) mvba.Value { return choices[0] },
		"leaning":   func(seat sim.Seat) mvba.Value { return choices[max(seat.Rand.IntN(9)-5, 0)] },
		"distinct":  func(seat sim.Seat) mvba.Value { return mvba.Some([]byte{byte(seat.Self)}) },
	} {
		t.Run(name, func(t *testing.T) {
			simtest.Matrix(t, 10, func(t *testing.T, setup sim.Setup) {
				config := mvba.Config{Coins: simtest.Coins(setup.Validators), MaxBytes: 8}
				honestInputs := map[mvba.Value]bool{}
				honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *mvba.MVBA) {
					party, input := seat.Party(), choose(seat)
					if !setup.Faulty.Has(seat.Self) {
						honestInputs[input] = true
					} else if !seat.Second {
						input = intruder
					}
					m := mvba.New(party, config)
					return sim.Host(party, m, func() { m.Input(input) }, func() bool {
						return simtest.Has(m.Output())
					}), m
				})
				output := simtest.Agreed(t, honest, func(m *mvba.MVBA) mvba.Value { return simtest.Value(m.Output()) })
				require.True(
					t, honestInputs[output] || (output == mvba.Value{} && len(honestInputs) > 1), "output %q", output,
				)
			})
		})
	}
}

// The reduction has no coin, so it can be run very many times. Each faulty message is replaced by
// several with values of the adversary's choice, different for each receiver.
func TestOneSureValidatorMeansOneCandidate(t *testing.T) {
	values := []mvba.Value{{}, mvba.Some([]byte{1}), mvba.Some([]byte{2}), mvba.Some([]byte{3})}
	bodies := [][]byte{nil, {1, 1}, {1, 1}, {1, 2}, {1, 3}}
	mixed := 0
	for seed := range uint64(3000) {
		setup := sim.Setup{Validators: quorum.Equal(4), Seed: seed, Scheduler: sim.Random(), Faulty: quorum.SetOf(0)}
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *mvba.Reduction) {
			party := seat.Party()
			r := mvba.NewReduction(party, 1)
			node := sim.Host(
				party, r, func() { r.Input(values[[]int{0, 1, 1, 1, 2}[seat.Rand.IntN(5)]]) },
				func() bool { return simtest.Has(r.Output()) },
			)
			if seat.Self != 0 {
				return node, r
			}
			return sim.Tamper(seat, node, func(_ int, data []byte) (lies [][]byte) {
				for range seat.Rand.IntN(4) {
					lies = append(lies, simtest.Message(bodies[seat.Rand.IntN(len(bodies))], int(data[0])))
				}
				return lies
			}), r
		})
		for _, r := range honest {
			mine := simtest.Value(r.Output())
			require.NotEqual(t, values[3], mine.Candidate, "seed %d", seed)
			for _, other := range honest {
				if theirs := simtest.Value(other.Output()); mine.Sure && !theirs.Sure {
					mixed++
				}
				if mine.Sure {
					require.Equal(t, mine.Candidate, simtest.Value(other.Output()).Candidate, "seed %d", seed)
				}
			}
		}
	}
	require.Positive(t, mixed)
}

func TestOneSenderCannotBackValuesWithoutEnd(t *testing.T) {
	r, taken := mvba.NewReduction(simtest.Party(t, quorum.Equal(4), 0), 1), 0
	for value := range 100 {
		if r.Handle(1, []byte{route.ReductionFirstSupport, 1, byte(value)}) {
			taken++
		}
	}
	require.Equal(t, 8, taken)
}

// The faulty validator sends its input to one validator alone, so the other two need that one in every stage.
func TestAValidatorThatOutputsOnAllInputsStillServes(t *testing.T) {
	value, lie := mvba.Some([]byte{7}), []byte{route.MultiReduction, route.ReductionInit, 1, 7}
	for seed := range uint64(20) {
		setup := sim.Setup{Validators: quorum.Equal(4), Seed: seed, Scheduler: sim.Skew(seed), Faulty: quorum.SetOf(3)}
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *mvba.MVBA) {
			if seat.Self == 3 {
				return adversary.Script([]protocol.Envelope{{To: 0, Data: lie}}), nil
			}
			party := seat.Party()
			m := mvba.New(party, mvba.Config{Coins: simtest.Coins(seat.Validators), MaxBytes: 1})
			return sim.Host(party, m, func() { m.Input(value) }, func() bool { return simtest.Has(m.Output()) }), m
		})
		require.Equal(
			t, value, simtest.Agreed(t, honest, func(m *mvba.MVBA) mvba.Value { return simtest.Value(m.Output()) }),
		)
	}
}

func TestOnlyTheSameInputFromAllIsAnOutputAtOnce(t *testing.T) {
	for last, want := range map[byte]bool{7: true, 8: false} {
		party := simtest.Party(t, quorum.Equal(4), 0)
		m := mvba.New(party, mvba.Config{Coins: simtest.Coins(party.Validators()), MaxBytes: 1})
		m.Input(mvba.Some([]byte{7}))
		for i, input := range []byte{7, 7, last} {
			require.False(t, simtest.Has(m.Output()))
			m.Handle(1+i, []byte{route.MultiReduction, route.ReductionInit, 1, input})
		}
		require.Equal(t, want, simtest.Has(m.Output()))
	}
}
