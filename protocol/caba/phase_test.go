package caba_test

import (
	"bytes"
	"math/big"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
)

// watchedElection notes that the leader may become known.
type watchedElection struct {
	coin.Toss
	opened *bool
}

func (w watchedElection) Open() { *w.opened = true }

// judge plays a phase with one instance to validator 0. One copy decides 0 at once, and the other 1 in the
// given iteration. It says whether validator 3's vector, a 1, is then valid and whether it is usable.
func judge(t *testing.T, decidedIn int) (valid, usable bool) {
	party := simtest.Party(t, quorum.Equal(4), 0)
	coins := simtest.Coins(party.Validators())
	b, err := caba.NewBinary(
		party,
		caba.Config{Instances: 1, Coins: func(party *protocol.Party, domain *big.Int) coin.Toss {
			if bytes.HasSuffix(party.Name(), []byte{route.ConcurrentMain, 1, route.PhaseElect}) {
				return watchedElection{coins(party, domain), &usable}
			}
			return coins(party, domain)
		}},
	)
	require.NoError(t, err)
	deliver := func(value quorum.Set, sender int, path ...int) {
		simtest.Deliver(b, value.Bytes(), sender, append([]int{route.ConcurrentMain, 1}, path...)...)
	}
	first, last := quorum.SetOf(0, 1, 2), quorum.SetOf(1, 2, 3)
	iterate := func(part, iteration int, inputs [4]quorum.Set) {
		for sender, input := range inputs {
			deliver(input, sender, part, iteration, route.IterationInput)
		}
		for i, heard := range []quorum.Set{first, last, first} {
			deliver(heard, 1+i, part, iteration, route.IterationVote)
			deliver(last, 1+i, part, iteration, route.IterationRevote)
		}
	}
	b.Input(quorum.Set{})
	secondCopy, one := quorum.SetOf(1), quorum.SetOf(0)
	for iteration := 1; iteration <= min(decidedIn, 5); iteration++ {
		inputs := [4]quorum.Set{secondCopy, secondCopy}
		if iteration == decidedIn {
			inputs[2], inputs[3] = secondCopy, secondCopy
		}
		iterate(route.PhaseTruncated, iteration, inputs)
	}
	iterate(route.PhaseContinue, 1, [4]quorum.Set{one, one, one, one})

	deliver(one, 3, route.PhaseVector)
	for sender := range 3 {
		deliver(quorum.Set{}, sender, route.PhaseVector)
		deliver(last, 1+sender, route.PhaseSet)
	}
	for _, data := range sent(party) {
		if set, ok := bytes.CutPrefix(
			data, simtest.Message(nil, route.ConcurrentMain, 1, route.PhaseSet, route.CastSend, 0),
		); ok {
			return quorum.SetFromBytes(set).Has(3), usable
		}
	}
	require.Fail(t, "no set was sent")
	return false, false
}

// An honest vector is decided by iteration 3 at its sender, so by 4 everywhere. What is valid by 4 at one
// validator is decided by 5 at all.
func TestEachStepOfAVectorAllowsForOneShift(t *testing.T) {
	wants := map[int][2]bool{3: {true, true}, 4: {true, true}, 5: {false, true}, 6: {false, false}}
	for decidedIn, want := range wants {
		valid, usable := judge(t, decidedIn)
		require.Equal(t, want, [2]bool{valid, usable}, "decided in iteration %d", decidedIn)
	}
}
