package acs_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/internal/simtest"
	"github.com/oortbft/oort/protocol/quorum"
)

// fed is validator 0 of four, and the waits that it has announced.
type fed struct {
	*acs.ACS
	waits []acs.Wait
}

func newFed(t *testing.T, earlyRounds int) *fed {
	return &fed{ACS: newACS(t, acs.Config{
		Validators: quorum.Equal(4), Seed: [32]byte{1}, Turn: 1,
		EarlyRounds: earlyRounds, Sharing: acs.Hash, MaxValueBytes: 64,
	})}
}

func (f *fed) hear(from int, body []byte, path ...int) {
	step, _ := f.Handle(from, simtest.Message(body, path...))
	f.waits = append(f.waits, step.Waits...)
}

func (f *fed) deliver(proposers ...int) {
	for _, proposer := range proposers {
		f.hear(1, []byte("v"), route.SubsetProposal, route.CastReady, proposer)
		f.hear(2, []byte("v"), route.SubsetProposal, route.CastReady, proposer)
	}
}

func (f *fed) endLastWait() {
	f.waits = append(f.waits, f.EndPatience(f.waits[len(f.waits)-1]).Waits...)
}

func TestAnOfferNeedNotBeWhatIsDelivered(t *testing.T) {
	f := newFed(t, 3)
	require.False(t, simtest.Has(f.Offered(3)))
	f.hear(3, []byte("offer"), route.SubsetProposal, route.CastSend, 3)
	require.Zero(t, f.DeliveredSet())
	f.deliver(3)
	require.Equal(t, quorum.SetOf(3), f.DeliveredSet())
	require.Equal(t, "offer", string(simtest.Value(f.Offered(3))))
	require.Equal(t, "v", string(simtest.Value(f.Delivered(3))))
}

func TestAProposerIsContestedOnlyIfTheHonestDiffer(t *testing.T) {
	for _, earlyRounds := range []int{0, 3} {
		vote := func(f *fed, from int, ones ...int) {
			path := []int{route.SubsetAgreement, route.ConcurrentEstimate, 1}
			if earlyRounds == 0 {
				path = []int{
					route.SubsetAgreement, route.ConcurrentMain, 1, route.PhaseTruncated, 1,
					route.IterationInput, route.CastSend, from,
				}
			}
			f.hear(from, quorum.SetOf(ones...).Bytes(), path...)
		}
		f := newFed(t, earlyRounds)
		vote(f, 1, 0, 1, 2)
		vote(f, 2, 0, 1, 3)
		vote(f, 3, 0, 2)
		require.Zero(t, f.Contested(), "with no input here, no instance has a witness on both sides")
		f.deliver(0, 1, 2, 3)
		require.Equal(t, quorum.SetOf(3), f.Contested(), "a single vote against 1 or 2 may be false")

		f = newFed(t, earlyRounds)
		f.deliver(0, 1, 2, 3)
		vote(f, 1, 0, 1, 2)
		require.Zero(t, f.Contested())
		vote(f, 2, 0, 1, 2)
		require.Equal(t, quorum.SetOf(3), f.Contested())
	}
}

func TestAwaitedFollowsTheOpenWaits(t *testing.T) {
	f, few := newFed(t, 3), quorum.SetOf(0, 1, 2)
	f.deliver(0, 1)
	require.Zero(t, f.Awaited(), "short of a quorum there is no wait to end")
	f.deliver(2)
	require.Equal(t, quorum.SetOf(3), f.Awaited(), "a proposal")
	f.endLastWait()
	require.Zero(t, f.Awaited())

	f.hear(1, few.Bytes(), route.SubsetGather, route.GatherSet)
	f.hear(2, few.Bytes(), route.SubsetGather, route.GatherSet)
	f.hear(1, few.Bytes(), route.SubsetAgreement, route.ConcurrentEstimate, 1)
	f.hear(3, few.With(3).Bytes(), route.SubsetAgreement, route.ConcurrentEstimate, 1)
	require.Equal(t, quorum.SetOf(2), f.Awaited(), "an estimate")
	f.hear(2, few.With(3).Bytes(), route.SubsetAgreement, route.ConcurrentEstimate, 1)
	require.Zero(t, f.Awaited())

	reply := append([]byte{0}, few.Bytes()...)
	f.hear(1, reply, route.SubsetAgreement, route.ConcurrentReply, 1)
	f.hear(3, reply, route.SubsetAgreement, route.ConcurrentReply, 1)
	for range 2 {
		require.Equal(t, quorum.SetOf(2), f.Awaited(), "the mediator")
		f.endLastWait()
	}
	f.hear(1, few.Bytes(), route.SubsetAgreement, route.ConcurrentDone)
	f.hear(3, few.Bytes(), route.SubsetAgreement, route.ConcurrentDone)
	require.True(t, simtest.Has(f.Output()))
	require.Zero(t, f.Awaited(), "the last wait for the mediator has not been ended, but nothing hangs on it")
}

func TestAProposerIsAwaitedOnlyUntilItsValueIsHere(t *testing.T) {
	value, other := make([]byte, 64), newFed(t, 3)
	step, _ := other.Handle(3, simtest.Message(value, route.SubsetProposal, route.CastSend, 3))
	digest := step.Messages[0].Data[3:]

	f := newFed(t, 3)
	f.hear(1, digest, route.SubsetProposal, route.CastReady, 3)
	f.hear(2, digest, route.SubsetProposal, route.CastReady, 3)
	require.Equal(t, quorum.SetOf(3), f.Awaited())
	f.hear(3, value, route.SubsetProposal, route.CastSend, 3)
	require.Zero(t, f.Awaited())
}
