// Package simtest is the matrix of validator sets, schedulers and faults that every primitive is
// tested under.
package simtest

import (
	"bytes"
	"flag"
	"fmt"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

var (
	seeds     = flag.Int("seeds", 1, "how many seeds to run each case of the matrix with")
	firstSeed = flag.Int("first-seed", 0, "the first of those seeds")
	full      = flag.Bool("full", false, "run every case of the matrix at every size")
)

// Powers returns validators with these powers.
func Powers(t testing.TB, powers ...int64) *quorum.Validators {
	validators, err := quorum.NewValidators(powers)
	require.NoError(t, err)
	return validators
}

// Matrix runs check for n = 1 to 7, 10 and 16 and for unequal powers, under each scheduler, with
// nobody faulty and with each behaviour. Sets of more than fullUpTo validators get only a few of
// those cases, unless -full is given. A subtest's name fixes its seed, so -run replays it.
func Matrix(t *testing.T, fullUpTo int, check func(t *testing.T, setup sim.Setup)) {
	sets := []*quorum.Validators{
		Powers(t, 5, 3, 2, 1),
		Powers(t, 70, 10, 10, 10),
		Powers(t, 3001, 2503, 1999, 1201, 701, 593, 2),
	}
	for _, n := range []int{1, 2, 3, 4, 5, 6, 7, 10, 16} {
		sets = append(sets, quorum.Equal(n))
	}
	for _, validators := range sets {
		for s, scheduler := range []string{"lockstep", "random", "starve", "split", "skew"} {
			for b, behaviour := range []sim.Behaviour{sim.AsBuilt, sim.Silent, sim.Equivocating, sim.Erratic} {
				n := validators.Len()
				sampled := b == (s+n)%4 && (n < 16 || behaviour == sim.Equivocating)
				if (b > 0 && validators.MaxFaulty() == 0) || (n > fullUpTo && !*full && !sampled) {
					continue
				}
				for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
					name := fmt.Sprintf(
						"n=%d,power=%d/%s/%v/seed=%d", n, validators.Total(), scheduler, behaviour, seed,
					)
					t.Run(name, func(t *testing.T) { check(t, newSetup(t.Name(), validators, scheduler, behaviour)) })
				}
			}
		}
	}
}

func newSetup(name string, validators *quorum.Validators, scheduler string, behaviour sim.Behaviour) sim.Setup {
	hash := fnv.New64a()
	hash.Write([]byte(name))
	setup := sim.Setup{Validators: validators, Seed: hash.Sum64(), Behaviour: behaviour, Repeats: 0.05}
	random := rand.New(rand.NewPCG(setup.Seed, 1))
	setup.Patient = random.IntN(2) == 0
	if behaviour != sim.AsBuilt {
		setup.Faulty = MostFaulty(validators, random)
	}
	switch scheduler {
	case "random":
		setup.Scheduler = sim.Random()
	case "starve":
		setup.Scheduler = sim.Starve(MostFaulty(validators, random).With(random.IntN(validators.Len())))
	case "skew":
		setup.Scheduler = sim.Skew(setup.Seed)
	case "split":
		setup.Scheduler = sim.Split(validators)
	}
	return setup
}

// MostFaulty returns a random set that may be faulty, and to which nobody can be added.
func MostFaulty(validators *quorum.Validators, random *rand.Rand) (faulty quorum.Set) {
	for _, i := range random.Perm(validators.Len()) {
		if !validators.IsWitness(faulty.With(i)) {
			faulty = faulty.With(i)
		}
	}
	return faulty
}

// Run fails the test if the run fails. Besides a node, build returns whatever the test wants to
// look at afterwards; Run returns those of the honest validators, by index.
func Run[T any](t testing.TB, setup sim.Setup, build func(sim.Seat) (sim.Node, T)) (map[int]T, sim.Result) {
	t.Helper()
	honest := map[int]T{}
	result, err := sim.Run(setup, func(seat sim.Seat) sim.Node {
		node, kept := build(seat)
		if !setup.Faulty.Has(seat.Self) {
			honest[seat.Self] = kept
		}
		return node
	})
	require.NoError(t, err)
	return honest, result
}

// Agreed fails the test unless output gives the same for all, and returns that.
func Agreed[T, O any](t testing.TB, honest map[int]T, output func(T) O) O {
	t.Helper()
	var outputs []O
	for _, instance := range honest {
		outputs = append(outputs, output(instance))
		require.Equal(t, outputs[0], outputs[len(outputs)-1], "honest validators disagree")
	}
	return outputs[0]
}

// Has is the second result of an Output method.
func Has[T any](_ T, ok bool) bool { return ok }

// Value is the first result of an Output method.
func Value[T any](value T, _ bool) T { return value }

// Coins returns real coins over the hash sharing.
func Coins(validators *quorum.Validators) coin.Source { return coin.From(avss.Hash(validators)) }

// Party returns a patient party, for tests that feed one validator by hand.
func Party(t testing.TB, validators *quorum.Validators, self int) *protocol.Party {
	party, err := protocol.NewParty(
		protocol.Config{Validators: validators, Self: self, Random: rand.NewPCG(1, uint64(self)), Patient: true},
	)
	require.NoError(t, err)
	return party
}

// Message encodes a path of numbers, and then a body.
func Message(body []byte, path ...int) []byte {
	var w wire.Writer
	for _, number := range path {
		w.Int(number)
	}
	return append(w, body...)
}

// Deliver has validator 0 of four deliver a sender's A-Cast of a short value, on the word of two others.
func Deliver(to protocol.Primitive, value []byte, sender int, path ...int) {
	for from := 1; from <= 2; from++ {
		to.Handle(from, Message(value, slices.Concat(path, []int{route.CastReady, sender})...))
	}
}

// Inputs returns bits for a seat. In the instances divisible by 3 all honest validators have the
// same bit, which Unanimous gives. The others are random.
func Inputs(seat sim.Seat, instances int) quorum.Set {
	return quorum.Where(instances, func(j int) bool {
		if bit, ok := Unanimous(j); ok {
			return bit != seat.Second
		}
		return seat.Rand.IntN(2) == 1
	})
}

// Unanimous is the bit that Inputs gives all honest validators in an instance, if there is one.
func Unanimous(instance int) (bit, ok bool) { return instance%2 == 1, instance%3 == 0 }

// FirstArrival returns a lockstep scheduler that records the delay by which a message with the given
// path first arrives.
func FirstArrival(delays *int, path ...int) sim.Scheduler {
	prefix := Message(nil, path...)
	return sim.Ranked(func(m sim.Message) int {
		if *delays == 0 && bytes.HasPrefix(m.Data, prefix) {
			*delays = m.Delays
		}
		return m.Delays
	})
}
