package caba_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/mvba"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// In instance j the honest choose among j values and ⊥, so they are unanimous in instance 1.
// The faulty push a value of their own.
func multiInputs(seat sim.Seat, faulty bool, instances int) []mvba.Value {
	values := make([]mvba.Value, instances)
	for j := 1; j < instances; j++ {
		switch choice := max(seat.Rand.IntN(2*j)-j, 0); {
		case faulty && !seat.Second:
			values[j] = mvba.Some([]byte("intruder"))
		case choice != 2:
			values[j] = mvba.Some(bytes.Repeat([]byte{byte(j), byte(choice)}, 20))
		}
	}
	return values
}

func newMulti(t testing.TB, party *protocol.Party, instances, earlyRounds int) *caba.Multi {
	m, err := caba.NewMulti(
		party, caba.Config{Instances: instances, EarlyRounds: earlyRounds, Coins: simtest.Coins(party.Validators())},
		40,
	)
	require.NoError(t, err)
	return m
}

func TestAnyDomainWithoutIntrusion(t *testing.T) {
	simtest.Matrix(t, 5, func(t *testing.T, setup sim.Setup) {
		instances, earlyRounds := 2+int(setup.Seed>>20%8), int(setup.Seed>>30%2)*3
		honestInputs := make([][]mvba.Value, instances)
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *caba.Multi) {
			party, faulty := seat.Party(), setup.Faulty.Has(seat.Self)
			m, inputs := newMulti(t, party, instances, earlyRounds), multiInputs(seat, faulty, instances)
			for j, input := range inputs {
				if !faulty && !slices.Contains(honestInputs[j], input) {
					honestInputs[j] = append(honestInputs[j], input)
				}
			}
			return sim.Host(party, m, func() { m.Input(inputs) }, func() bool { return simtest.Has(m.Output()) }), m
		})
		outputs := simtest.Agreed(t, honest, func(m *caba.Multi) []mvba.Value { return simtest.Value(m.Output()) })
		for j, output := range outputs {
			if output != (mvba.Value{}) || len(honestInputs[j]) == 1 {
				require.Contains(t, honestInputs[j], output, "instance %d", j)
			}
		}
	})
}

func FuzzMulti(f *testing.F) {
	f.Add([]byte{route.MultiReduction, 1, route.ReductionInit, 1, 'v'})
	f.Add([]byte{route.MultiReduction, 2, route.ReductionFirstPick})
	f.Add([]byte{route.MultiBinary, route.ConcurrentDone, 3})
	f.Fuzz(func(t *testing.T, message []byte) {
		m := newMulti(t, simtest.Party(t, quorum.Equal(4), 0), 2, 1)
		m.Input(nil)
		for from := 1; from < 4; from++ {
			m.Handle(from, message)
			require.False(t, m.Handle(from, message), "a repeat changed the state")
		}
		m.Output()
	})
}
