package keys_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/keys"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// opener opens each key as soon as it is shared, unless it is discreet.
type opener struct {
	*keys.Sharing
	discreet bool
	found    map[int]keys.Key
}

func (o *opener) Waiting() []protocol.Need { return nil }

func (o *opener) Handle(from int, message []byte) bool {
	changed := o.Sharing.Handle(from, message)
	o.open()
	return changed
}

func (o *opener) open() {
	if !o.discreet {
		o.Open()
	}
	for dealer := range o.Shared().Members() {
		if key, ok := o.Uncover(dealer); ok {
			o.found[dealer] = key
		}
	}
}

func newOpener(seat sim.Seat, scheme *keys.Scheme) (sim.Node, *opener) {
	party := seat.Party()
	o := &opener{Sharing: keys.New(party, scheme), found: map[int]keys.Key{}}
	return sim.Host(party, o, func() { o.Start(); o.open() }, func() bool { return true }), o
}

// run passes the messages of the faulty through change, if there is one. It checks that the honest complete
// the same sharings, the honest dealers' among them, and open each to one key.
func run(t *testing.T, setup sim.Setup, change func(to int, data []byte) [][]byte) (map[int]keys.Key, sim.Result) {
	scheme := keys.NewScheme(setup.Validators)
	honest, result := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *opener) {
		node, o := newOpener(seat, scheme)
		if change != nil && setup.Faulty.Has(seat.Self) {
			node = sim.Tamper(seat, node, func(to int, data []byte) [][]byte { return change(to, slices.Clone(data)) })
		}
		return node, o
	})
	shared := simtest.Agreed(t, honest, (*opener).Shared)
	found := simtest.Agreed(t, honest, func(o *opener) map[int]keys.Key { return o.found })
	require.Len(t, found, shared.Len(), "seed %d", setup.Seed)
	require.True(t, shared.SubsetOf(scheme.Dealers()))
	distinct := map[keys.Key]bool{{}: true}
	for dealer := range scheme.Dealers().Minus(setup.Faulty).Members() {
		require.NotContains(t, distinct, found[dealer], "seed %d", setup.Seed)
		distinct[found[dealer]] = true
	}
	require.LessOrEqual(t, result.LargestMessage, keys.MaxMessageBytes(setup.Validators.Len()))
	return found, result
}

func TestEachSharingOpensToOneKey(t *testing.T) {
	simtest.Matrix(t, 10, func(t *testing.T, setup sim.Setup) { run(t, setup, nil) })
}

func TestKeysStayClosedToTheFaulty(t *testing.T) {
	for _, validators := range []*quorum.Validators{quorum.Equal(4), quorum.Equal(7), simtest.Powers(t, 5, 3, 2, 1)} {
		scheme, curious := keys.NewScheme(validators), simtest.MostFaulty(validators, rand.New(rand.NewPCG(1, 1)))
		all, _ := simtest.Run(t, sim.Setup{Validators: validators}, func(seat sim.Seat) (sim.Node, *opener) {
			node, o := newOpener(seat, scheme)
			o.discreet = !curious.Has(seat.Self)
			return node, o
		})
		for _, o := range all {
			require.Equal(t, scheme.Dealers(), o.Shared())
			require.Empty(t, o.found)
		}
	}
}

func cheating(seed uint64) sim.Setup {
	return sim.Setup{Validators: quorum.Equal(7), Seed: seed, Scheduler: sim.Random(), Faulty: quorum.SetOf(0)}
}

func TestAShareOffThePolynomialOpensToZeroForEveryone(t *testing.T) {
	for seed := range uint64(20) {
		found, result := run(t, cheating(seed), func(_ int, data []byte) [][]byte {
			if data[0] == route.KeyCommitment && data[1] == route.CastSend {
				data[len(data)-1]++
			}
			return [][]byte{data}
		})
		require.Contains(t, found, 0, "seed %d", seed)
		require.Zero(t, found[0], "seed %d", seed)
		require.Contains(t, result.Faults, protocol.Fault{Validator: 0, Kind: protocol.BadShare})
	}
}

func TestWithheldAndWrongSeedsAndOpenings(t *testing.T) {
	for _, withhold := range []bool{false, true} {
		for victims := 1; victims <= 3; victims++ {
			found, _ := run(t, cheating(uint64(victims)), func(to int, data []byte) [][]byte {
				if (data[0] == route.KeySeed && to <= victims) || data[0] == route.KeyOpening {
					if withhold {
						return nil
					}
					data[len(data)-1]++
				}
				return [][]byte{data}
			})
			require.Equal(t, victims <= 2, found[0] != keys.Key{}, "a sharing needs a quorum of holders")
		}
	}
}

func TestSeedsAndOpeningsMayComeBeforeTheCommitment(t *testing.T) {
	late := func(m sim.Message) bool { return m.To == 1 && m.Data[0] == route.KeyCommitment }
	run(t, sim.Setup{Validators: quorum.Equal(4), Scheduler: sim.Postpone(late)}, nil)
}

func TestOneOpeningIsKeptForEachDealerAndHolder(t *testing.T) {
	validators := simtest.Powers(t, 1e6, 1e6, 1e6, 1e6, 1) // The first three deal, and the last has no ticket.
	party := simtest.Party(t, validators, 0)
	s := keys.New(party, keys.NewScheme(validators))
	opening := func(dealer int, fill byte) []byte {
		return simtest.Message(bytes.Repeat([]byte{fill}, 32), route.KeyOpening, dealer)
	}
	require.False(t, s.Handle(1, opening(2, 0)), "there is no room before it starts")
	s.Start()
	party.Flush()
	require.True(t, s.Handle(1, opening(2, 0)))
	require.False(t, s.Handle(1, opening(2, 0)))
	require.False(t, s.Handle(1, opening(2, 1)))
	require.False(t, s.Handle(2, opening(3, 0)))
	require.False(t, s.Handle(4, opening(2, 0)))
	require.False(t, s.Handle(3, simtest.Message(make([]byte, 32), route.KeySeed)))
	require.Equal(t, protocol.Step{Faults: []protocol.Fault{
		{Validator: 1, Kind: protocol.Equivocation},
		{Validator: 2, Kind: protocol.Malformed},
		{Validator: 4, Kind: protocol.Malformed},
		{Validator: 3, Kind: protocol.Malformed},
	}}, party.Flush())
}
