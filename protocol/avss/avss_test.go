package avss_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

var sizes = []int{1, 40}

func secret(id avss.ID, second bool) []byte {
	return bytes.Repeat([]byte{byte(1 + id.Dealer + 50*id.Index + 100*len(fmt.Sprint(second)))}, sizes[id.Index])
}

// opener opens the secrets with some indices as soon as they are shared.
type opener struct {
	avss.Sharing
	indices []int
	opened  quorum.Set
}

func (o *opener) Handle(from int, message []byte) bool {
	changed := o.Sharing.Handle(from, message)
	o.open()
	return changed
}

func (o *opener) open() {
	var ids []avss.ID
	for dealer := range o.Shared().Minus(o.opened).Members() {
		for _, index := range o.indices {
			ids = append(ids, avss.ID{Dealer: dealer, Index: index})
		}
	}
	o.opened = o.Shared()
	o.Open(ids)
}

func newOpener(seat sim.Seat, scheme avss.Scheme, indices ...int) (sim.Node, *opener) {
	party := seat.Party()
	o := &opener{Sharing: scheme.New(party, sizes), indices: indices}
	return sim.Host(party, o, func() {
		o.Deal(
			[][]byte{
				secret(avss.ID{Dealer: seat.Self}, seat.Second),
				secret(avss.ID{Dealer: seat.Self, Index: 1}, seat.Second),
			},
		)
		o.open()
	}, func() bool { return true }), o
}

// checkOpened checks that the honest complete the same sharings, the honest dealers' among them,
// and open each to one value.
func checkOpened(t *testing.T, setup sim.Setup, honest map[int]*opener) {
	t.Helper()
	shared := simtest.Agreed(t, honest, (*opener).Shared)
	require.Equal(t, setup.Validators.All(), shared.Union(setup.Faulty))
	for dealer := range shared.Members() {
		for index := range sizes {
			id := avss.ID{Dealer: dealer, Index: index}
			got := simtest.Agreed(t, honest, func(o *opener) []byte { return simtest.Value(o.Secret(id)) })
			require.Len(t, got, sizes[index], "%v did not open", id)
			if !setup.Faulty.Has(dealer) {
				require.Equal(t, secret(id, false), got)
			}
		}
	}
}

func TestHashSharingOpensToOneValue(t *testing.T) {
	simtest.Matrix(t, 10, func(t *testing.T, setup sim.Setup) {
		scheme := avss.Hash(setup.Validators)
		honest, result := simtest.Run(t, setup, func(seat sim.Seat) (sim.Node, *opener) {
			return newOpener(seat, scheme, 0, 1)
		})
		checkOpened(t, setup, honest)
		require.LessOrEqual(t, result.LargestMessage, scheme.MaxMessageBytes(len(sizes), sizes[0]+sizes[1]))
	})
}

func checkEachSecretOpensOnItsOwn(t *testing.T, validators *quorum.Validators, scheme avss.Scheme) {
	curious := simtest.MostFaulty(validators, rand.New(rand.NewPCG(1, 1)))
	all, _ := simtest.Run(t, sim.Setup{Validators: validators}, func(seat sim.Seat) (sim.Node, *opener) {
		if curious.Has(seat.Self) {
			return newOpener(seat, scheme, 0, 1)
		}
		return newOpener(seat, scheme, 0)
	})
	for _, o := range all {
		for dealer := range validators.Len() {
			require.True(t, simtest.Has(o.Secret(avss.ID{Dealer: dealer})))
			require.False(t, simtest.Has(o.Secret(avss.ID{Dealer: dealer, Index: 1})))
		}
	}
}

func TestHashSecretsStayClosedToTheFaultyWhileOthersOpen(t *testing.T) {
	for _, validators := range []*quorum.Validators{quorum.Equal(4), quorum.Equal(7), simtest.Powers(t, 5, 3, 2, 1)} {
		checkEachSecretOpensOnItsOwn(t, validators, avss.Hash(validators))
	}
}
