package caba_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/simulation/adversary"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

func newBinary(t testing.TB, party *protocol.Party, instances, earlyRounds int) *caba.Binary {
	return newBinaryAt(t, party, instances, earlyRounds, 1)
}

func newBinaryAt(t testing.TB, party *protocol.Party, instances, earlyRounds int, turn uint64) *caba.Binary {
	b, err := caba.NewBinary(party, caba.Config{
		Instances: instances, EarlyRounds: earlyRounds, Coins: simtest.Coins(party.Validators()), Turn: turn,
	})
	require.NoError(t, err)
	return b
}

func host(t testing.TB, seat sim.Seat, instances, earlyRounds int, input quorum.Set) (sim.Node, *caba.Binary) {
	return hostAt(t, seat, instances, earlyRounds, input, uint64(seat.Session[0]))
}

func hostAt(
	t testing.TB, seat sim.Seat, instances, earlyRounds int, input quorum.Set, turn uint64,
) (sim.Node, *caba.Binary) {
	party := seat.Party()
	b := newBinaryAt(t, party, instances, earlyRounds, turn)
	return sim.Host(party, b, func() { b.Input(input) }, func() bool { return simtest.Has(b.Output()) }), b
}

func agreedOnes(t *testing.T, honest map[int]*caba.Binary) quorum.Set {
	return simtest.Agreed(t, honest, func(b *caba.Binary) quorum.Set { return simtest.Value(b.Output()).Ones })
}

func TestAgreementValidityTermination(t *testing.T) {
	for _, earlyRounds := range []int{0, 3} {
		t.Run(fmt.Sprint("early=", earlyRounds), func(t *testing.T) {
			simtest.Matrix(t, 6, func(t *testing.T, setup sim.Setup) {
				instances := []int{1, 2, 9, 70}[setup.Seed>>20%4]
				honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *caba.Binary) {
					return host(t, seat, instances, earlyRounds, simtest.Inputs(seat, instances))
				})
				ones := agreedOnes(t, honest)
				for j := range instances {
					if bit, ok := simtest.Unanimous(j); ok {
						require.Equal(t, bit, ones.Has(j))
					}
				}
			})
		})
	}
}

func TestCopiesOfAnInstanceThatDecideDifferentlyStillGiveOneOutput(t *testing.T) {
	const instances = 2
	restarted := 0
	for seed := range uint64(30) {
		setup := adversary.Splitting(seed, adversary.InConcurrent)
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *caba.Binary) {
			return host(t, seat, instances, 0, quorum.SetOf(seat.Self%2))
		})
		agreedOnes(t, honest)
		restarted += simtest.Value(honest[0].Output()).Phase - 1
	}
	require.Positive(t, restarted)
}

// The faulty validator lies at random in the early rounds, differently to each, and then falls
// silent. So the honest decide at different moments, and each is needed for every quorum.
func TestNobodyWaitsForAValidatorThatHasFinished(t *testing.T) {
	const earlyRounds = 2
	staggered := 0
	for seed := range uint64(1500) {
		setup := sim.Setup{Validators: quorum.Equal(4), Seed: seed, Scheduler: sim.Random(), Faulty: quorum.SetOf(3)}
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *caba.Binary) {
			node, b := host(
				t, seat, 1, earlyRounds, quorum.Where(1, func(int) bool { return seat.Self%2 == int(seed%2) }),
			)
			if seat.Self != 3 {
				return node, b
			}
			return sim.Tamper(seat, node, func(_ int, data []byte) [][]byte {
				var lies [][]byte
				switch data[0] {
				case route.ConcurrentEstimate:
					lies = [][]byte{{data[0], data[1]}, {data[0], data[1], 1}}
				case route.ConcurrentReply:
					lies = [][]byte{{data[0], data[1], 0}, {data[0], data[1], 1, 1}, {data[0], data[1], 0, 1}}
				default:
					return nil
				}
				return lies[seat.Rand.IntN(len(lies)):][:1]
			}), b
		})
		agreedOnes(t, honest)
		rounds := []int{
			simtest.Value(honest[0].Output()).EarlyRound,
			simtest.Value(honest[1].Output()).EarlyRound,
			simtest.Value(honest[2].Output()).EarlyRound,
		}
		if slices.Min(rounds) == 0 && slices.Max(rounds) > 0 {
			staggered++
		}
	}
	require.Positive(t, staggered, "no run had one validator decide early and another need the main protocol")
}

func sent(party *protocol.Party) (messages [][]byte) {
	for _, e := range party.Flush().Messages {
		messages = append(messages, e.Data)
	}
	return messages
}

func TestAValidatorThatDecidesOnDonesJoinsWithTheDecision(t *testing.T) {
	party := simtest.Party(t, quorum.Equal(4), 0)
	b, old, decision := newBinary(t, party, 2, 3), quorum.SetOf(0), quorum.SetOf(1)
	b.Input(old)
	sent(party)
	done, join := simtest.Message(decision.Bytes(), route.ConcurrentDone), []byte{route.ConcurrentJoin}

	b.Handle(1, done)
	require.False(t, simtest.Has(b.Output()))
	b.Handle(2, done)
	require.Equal(t, caba.Output{Ones: decision, EarlyRound: 1}, simtest.Value(b.Output()))
	require.Equal(t, [][]byte{done}, sent(party))

	b.Handle(1, simtest.Message(old.Bytes(), route.ConcurrentEstimate, 3))
	b.Handle(1, join)
	require.Empty(t, sent(party), "one validator cannot draw it in")

	b.Handle(3, simtest.Message(old.Bytes(), route.ConcurrentEstimate, 3))
	require.Equal(t, [][]byte{simtest.Message(decision.Bytes(), route.ConcurrentEstimate, 3)}, sent(party))

	b.Handle(3, join)
	inEveryCopy := quorum.SetOf(1, 3, 5)
	require.Contains(t, sent(party), simtest.Message(inEveryCopy.Bytes(),
		route.ConcurrentMain, 1, route.PhaseTruncated, 1, route.IterationInput, route.CastSend, 0))
}

func TestEqualInputsDecideInOneDelayWithNothingMoreSent(t *testing.T) {
	const n = 7
	_, result := simtest.Run(t, sim.Setup{Validators: quorum.Equal(n)}, func(seat sim.Seat) (sim.Node, *caba.Binary) {
		return host(t, seat, n, 3, quorum.Below(n))
	})
	require.Equal(t, 1, result.Delays)
	require.LessOrEqual(t, result.LargestMessage, 4)
	require.LessOrEqual(t, result.Messages, int64(3*n*(n-1)), "EST, OK and DONE")
}

func TestBadConfigurationsAreRefused(t *testing.T) {
	party := simtest.Party(t, quorum.Equal(4), 0)
	coins := simtest.Coins(party.Validators())
	bad := []caba.Config{{Coins: coins}, {Instances: 1, EarlyRounds: -1, Coins: coins}, {Instances: 1}}
	for _, config := range bad {
		_, err := caba.NewBinary(party, config)
		require.Error(t, err)
	}
}
