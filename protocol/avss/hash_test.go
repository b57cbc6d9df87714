package avss_test

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// cheat runs the hash scheme among n, with a faulty dealer 0 whose messages pass through change.
func cheat(
	t *testing.T, setup sim.Setup, change func(seat sim.Seat, to int, data []byte) [][]byte,
) (map[int]*opener, sim.Result) {
	scheme := avss.Hash(setup.Validators)
	setup.Faulty = quorum.SetOf(0)
	honest, result := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *opener) {
		node, o := newOpener(seat, scheme, 0, 1)
		if seat.Self == 0 {
			node = sim.Tamper(seat, node, func(to int, data []byte) [][]byte {
				return change(seat, to, slices.Clone(data))
			})
		}
		return node, o
	})
	checkOpened(t, setup, honest)
	return honest, result
}

func TestSharesOffThePolynomialOpenToZeroForEveryone(t *testing.T) {
	const victim = 1
	wrong := bytes.Repeat([]byte{7}, 32)
	for seed := range uint64(20) {
		setup := sim.Setup{Validators: quorum.Equal(4 + 3*int(seed%2)), Seed: seed, Scheduler: sim.Random()}
		honest, result := cheat(t, setup, func(seat sim.Seat, to int, data []byte) [][]byte {
			switch {
			case data[0] == route.HashShares && to == victim:
				copy(data[1:], wrong)
			case data[0] == route.HashCommitment && data[1] == route.CastSend:
				copy(data[3+32*victim:], avss.HashShare(seat.Party(), avss.ID{}, victim, wrong))
			case data[0] == route.HashOpenings:
				return nil
			}
			return [][]byte{data}
		})
		require.Equal(t, []byte{0}, simtest.Value(honest[2].Secret(avss.ID{})), "seed %d", seed)
		require.Equal(t, secret(avss.ID{Index: 1}, false), simtest.Value(honest[2].Secret(avss.ID{Index: 1})))
		require.Contains(t, result.Faults, protocol.Fault{Validator: 0, Kind: protocol.BadShare})
	}
}

func TestWithheldAndWrongShares(t *testing.T) {
	for _, withhold := range []bool{false, true} {
		for victims := 1; victims <= 3; victims++ {
			setup := sim.Setup{Validators: quorum.Equal(7), Seed: uint64(victims), Scheduler: sim.Random()}
			honest, _ := cheat(t, setup, func(_ sim.Seat, to int, data []byte) [][]byte {
				if (data[0] == route.HashShares && to <= victims) || data[0] == route.HashOpenings {
					if withhold {
						return nil
					}
					data[len(data)-9]++
				}
				return [][]byte{data}
			})
			require.Equal(t, victims <= 2, honest[1].Shared().Has(0), "a sharing needs a quorum of holders")
			if victims <= 2 {
				require.Equal(t, secret(avss.ID{Index: 1}, false), simtest.Value(honest[1].Secret(avss.ID{Index: 1})))
			}
		}
	}
}

func TestSharesAndOpeningsMayComeBeforeTheCommitment(t *testing.T) {
	late := func(m sim.Message) bool { return m.To == 1 && m.Data[0] == route.HashCommitment }
	setup := sim.Setup{Validators: quorum.Equal(4), Scheduler: sim.Postpone(late)}
	scheme := avss.Hash(setup.Validators)
	honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *opener) { return newOpener(seat, scheme, 0, 1) })
	checkOpened(t, setup, honest)
}

func TestOverlappingOpeningsAreRefusedWhole(t *testing.T) {
	validators := quorum.Equal(4)
	s := avss.Hash(validators).New(simtest.Party(t, validators, 0), sizes)
	first, second := simtest.Message(make([]byte, 32), 2, 0), simtest.Message(make([]byte, 32), 2, 1)
	batch := func(entries ...[]byte) []byte { return simtest.Message(slices.Concat(entries...), route.HashOpenings) }
	require.False(t, s.Handle(1, batch(first)), "there is no room before it deals")
	s.Deal(nil)
	require.False(t, s.Handle(1, batch(first, first)))
	require.True(t, s.Handle(1, batch(first)))
	require.False(t, s.Handle(1, batch(first, second)))
	require.True(t, s.Handle(1, batch(second)))
}

func TestAValidatorThatNeverDealsIsSentOpeningsOnceItOpens(t *testing.T) {
	setup := sim.Setup{Validators: quorum.Equal(4), Scheduler: sim.Random()}
	scheme := avss.Hash(setup.Validators)
	honest, _ := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *opener) {
		if seat.Self != 0 {
			return newOpener(seat, scheme, 0)
		}
		party := seat.Party()
		o := &opener{Sharing: scheme.New(party, sizes), indices: []int{0}}
		return sim.Host(party, o, func() {}, func() bool { return true }), o
	})
	id := avss.ID{Dealer: 2}
	require.Equal(t, secret(id, false), simtest.Value(honest[0].Secret(id)))
}

// dealing returns what validator 0 of four sends when it deals one fixed secret of 32 bytes.
func dealing(t *testing.T, seed uint64) (shares [][]byte, masked []byte) {
	validators := quorum.Equal(4)
	party, err := protocol.NewParty(protocol.Config{Validators: validators, Random: rand.NewPCG(seed, 0)})
	require.NoError(t, err)
	avss.Hash(validators).New(party, []int{32}).Deal(nil)
	for _, e := range party.Flush().Messages {
		if e.Data[0] == route.HashShares {
			shares = append(shares, e.Data[1:])
		} else {
			masked = e.Data[len(e.Data)-32:]
		}
	}
	return shares, masked
}

func TestEachDealingHasItsOwnPolynomial(t *testing.T) {
	seen := map[string]bool{}
	for seed := range uint64(4) {
		shares, _ := dealing(t, seed)
		for _, share := range shares {
			seen[string(share)] = true
		}
	}
	require.Len(t, seen, 4*3, "no share is like another, of this dealing or another")
}

func TestTheCommitmentHidesASecretUnderAKeyThatIsNotPublic(t *testing.T) {
	_, first := dealing(t, 1)
	_, second := dealing(t, 2)
	require.NotEqual(t, first, second, "only the dealer's randomness differs")
}
