package caba_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/simulation/adversary"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

func bitsMessage(kind, round int, zeros, ones quorum.Set) []byte {
	var body wire.Writer
	body.Bytes(zeros.Bytes())
	body.Fixed(ones.Bytes())
	return simtest.Message(body, kind, round)
}

// endsEarly runs a timely network in which some validators hold 1, too few for a witness. The faulty show
// those a 1 at every step, which makes one, and suggest to each what it already holds.
func endsEarly(t *testing.T, validators *quorum.Validators, faulty quorum.Set, turn, seed uint64) bool {
	const earlyRounds = 3
	one, few := quorum.SetOf(0), quorum.Set{}
	for i := range validators.All().Minus(faulty).Members() {
		if !validators.IsWitness(few.With(i)) {
			few = few.With(i)
		}
	}
	var lies []protocol.Envelope
	for to := range validators.All().Minus(faulty).Members() {
		for round := 1; round <= earlyRounds; round++ {
			said := [][]byte{simtest.Message(nil, route.ConcurrentSuggest, round)}
			if few.Has(to) {
				said = [][]byte{bitsMessage(route.ConcurrentBack, round, quorum.Set{}, one)}
				for _, kind := range []int{route.ConcurrentEstimate, route.ConcurrentHold, route.ConcurrentSuggest} {
					said = append(said, simtest.Message(one.Bytes(), kind, round))
				}
			}
			for _, data := range said {
				lies = append(lies, protocol.Envelope{To: to, Data: data})
			}
		}
	}
	honest, _ := simtest.Run(
		t,
		sim.Setup{Validators: validators, Seed: seed, Faulty: faulty, Patient: true},
		func(seat sim.Seat) (sim.Node, *caba.Binary) {
			if faulty.Has(seat.Self) {
				return adversary.Script(lies), nil
			}
			return hostAt(t, seat, 1, earlyRounds, quorum.Where(1, func(int) bool { return few.Has(seat.Self) }), turn)
		},
	)
	agreedOnes(t, honest)
	for _, b := range honest {
		if simtest.Value(b.Output()).EarlyRound == 0 {
			return false
		}
	}
	return true
}

func TestOneValidatorCannotKeepATimelyNetworkFromEndingEarly(t *testing.T) {
	sets := []*quorum.Validators{quorum.Equal(4), quorum.Equal(16), simtest.Powers(t, 33, 33, 33, 1)}
	for _, validators := range sets {
		for seed := range uint64(40) {
			faulty := quorum.SetOf(validators.Len() - 1)
			require.True(t, endsEarly(t, validators, faulty, seed, seed), "n = %d, seed %d", validators.Len(), seed)
		}
	}
}

// A proposer can try many sessions, which the seeds stand for here.
func TestAThirdNeedsBothMediatorsToDoThatAndNoSessionBuysThem(t *testing.T) {
	const turns, sessions = 100, 4
	validators, faulty, forced := quorum.Equal(7), quorum.SetOf(2, 6), 0
	for turn := range uint64(turns) {
		early := endsEarly(t, validators, faulty, turn, 0)
		for session := uint64(1); session < sessions; session++ {
			require.Equal(t, early, endsEarly(t, validators, faulty, turn, session), "turn %d", turn)
		}
		if !early {
			forced++
		}
	}
	require.InDelta(t, turns*2.0/7*2/7, forced, 3, "the square of their share")
}

// liesAtRandom are well-formed early messages, different for each receiver.
func liesAtRandom(seat sim.Seat, instances, earlyRounds int) (lies []protocol.Envelope) {
	set := func() quorum.Set { return quorum.Where(instances, func(int) bool { return seat.Rand.IntN(2) == 0 }) }
	for to := range seat.Validators.All().Minus(quorum.SetOf(seat.Self)).Members() {
		said := [][]byte{simtest.Message(set().Bytes(), route.ConcurrentDone), {route.ConcurrentJoin}}
		for round := 1; round <= earlyRounds; round++ {
			zeros := set()
			said = append(
				said, bitsMessage(route.ConcurrentReply, round, zeros, set().Minus(zeros)),
				bitsMessage(route.ConcurrentBack, round, set(), set()),
			)
			for _, kind := range []int{route.ConcurrentEstimate, route.ConcurrentHold, route.ConcurrentSuggest} {
				said = append(said, simtest.Message(set().Bytes(), kind, round))
			}
		}
		for _, data := range said {
			if seat.Rand.IntN(4) > 0 {
				lies = append(lies, protocol.Envelope{To: to, Data: data})
			}
		}
	}
	return lies
}

func TestLiesInTheEarlyRoundsBreakNothing(t *testing.T) {
	const instances = 2
	for seed := range uint64(1500) {
		random := rand.New(rand.NewPCG(seed, 3))
		powers, earlyRounds := make([]int64, 4+random.IntN(2)), 2+random.IntN(2)
		for i := range powers {
			powers[i] = 1 + random.Int64N(1+int64(seed%2))
		}
		validators := simtest.Powers(t, powers...)
		setup := sim.Setup{
			Validators: validators,
			Seed:       seed,
			Faulty:     simtest.MostFaulty(validators, random),
			Patient:    random.IntN(2) == 0,
		}
		setup.Scheduler = []sim.Scheduler{sim.Random(), sim.Skew(seed), sim.Split(validators)}[random.IntN(3)]
		some, every := quorum.Set{}, quorum.Below(instances)
		honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *caba.Binary) {
			if setup.Faulty.Has(seat.Self) {
				return adversary.Script(liesAtRandom(seat, instances, earlyRounds)), nil
			}
			input := simtest.Inputs(seat, instances)
			some, every = some.Union(input), every.Intersect(input)
			return host(t, seat, instances, earlyRounds, input)
		})
		ones := agreedOnes(t, honest)
		require.True(t, every.SubsetOf(ones) && ones.SubsetOf(some), "validity, seed %d", seed)
	}
}

// All the honest may hold 0 because one of them has decided it.
func TestASuggestionNeedsAWitnessOfBackersAndBackingAWitnessOfHolders(t *testing.T) {
	one, none := quorum.SetOf(0), quorum.Set{}
	party := simtest.Party(t, quorum.Equal(4), 0)
	b := newBinary(t, party, 1, 3)
	b.Input(none)
	b.Handle(1, simtest.Message(nil, route.ConcurrentEstimate, 1))
	b.Handle(2, simtest.Message(nil, route.ConcurrentEstimate, 1))
	for from := 1; from <= 2; from++ {
		b.Handle(from, bitsMessage(route.ConcurrentReply, 1, none, none))
	}
	require.Contains(t, sent(party), simtest.Message(nil, route.ConcurrentHold, 2))
	mediator := b.Waiting()[0].From.Limit() - 1
	require.NotZero(t, mediator, "this turn's mediator is another validator")
	other := 1 + mediator%3

	require.False(
		t, b.Handle(other, simtest.Message(one.Bytes(), route.ConcurrentSuggest, 2)), "only the mediator suggests",
	)
	b.Handle(mediator, simtest.Message(one.Bytes(), route.ConcurrentSuggest, 2))
	b.Handle(mediator, simtest.Message(one.Bytes(), route.ConcurrentHold, 2))
	b.Handle(mediator, bitsMessage(route.ConcurrentBack, 2, none, one))
	b.Handle(other, simtest.Message(nil, route.ConcurrentHold, 2))
	require.Equal(t, [][]byte{bitsMessage(route.ConcurrentBack, 2, one, none)}, sent(party))

	b.Handle(other, bitsMessage(route.ConcurrentBack, 2, none, one))
	require.Equal(t, [][]byte{simtest.Message(one.Bytes(), route.ConcurrentEstimate, 2)}, sent(party))
}
