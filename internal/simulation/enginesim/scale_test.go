package enginesim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
)

// `make scale` runs 150. What one peer is sent grows only with the signers' short IDs.
func TestALargeNetworkSendsEachPeerAFewKilobytesABlock(t *testing.T) {
	const validators = 24
	result, err := Scale{
		Seed: 1, Validators: validators, Megabits: 16, PercentDown: 5, TxsPerSecond: 3200, WarmUp: 3, Blocks: 6,
		FirstRound: byLeader, EarlyRounds: 3, Sharing: "auto",
	}.Run(t.Context())
	require.NoError(t, err)
	require.NoError(t, result.Write(t.Output()))
	require.GreaterOrEqual(t, result.PercentDown, 5.0)
	require.GreaterOrEqual(t, result.TxsInBlock, 1000.0)
	require.GreaterOrEqual(t, result.BlocksPerSecond, 2.0)
	const spare = 128 << 10 // which is for all peers together
	require.Less(t, result.MostSent, spare+(validators-1)*(1_000_000-spare)/149)
}

func TestBandwidthIsSharedByAllOfAMachinesLinks(t *testing.T) {
	setup := equal(3)
	setup.bitsPerSecond = 8000 // a byte a millisecond
	s := newScript(t, setup)
	a, b, c := s.machines[0], s.machines[1], s.machines[2]
	var arrivals []time.Duration
	for _, way := range [][2]*machine{{a, b}, {a, c}, {c, b}} {
		s.network.carry(way[0], way[1], 100, s.now, func() { arrivals = append(arrivals, (s.now.Sub(genesisTime)-s.delay)/time.Millisecond) })
	}
	s.runFor(time.Second)
	require.Equal(t, []time.Duration{100, 200, 200}, arrivals)
}

func TestEachSignatureIsVerifiedOnce(t *testing.T) {
	setup := equal(7)
	setup.jitter = setup.delay
	s := started(t, setup)
	s.commit(20)
	s.runFor(5 * time.Second)
	for _, m := range s.machines {
		require.LessOrEqual(t, m.cost.signatures, 2*7*int(s.top()), "%v", m)
		require.Greater(t, m.cost.signatures, 2*5*int(s.top()), "%v", m)
	}
}

func TestVotesThatArriveTogetherAreVerifiedTogether(t *testing.T) {
	s := started(t, equal(7))
	s.commit(20)
	require.LessOrEqual(t, s.machines[0].cost.batches, 4*int(s.top()), "its own two votes, and the others' two")
}

func sketching(n int) setup {
	s := equal(n)
	s.config.SpareBytes = 1
	return s
}

func TestSketchesCostNoTimeWhenPeersHoldWhatTheyName(t *testing.T) {
	s := started(t, sketching(7))
	s.runFor(4 * s.delay)
	require.Equal(t, 10*s.calmHeight(), s.elapsed(func() { s.commit(10) }))
}

func TestATransactionThatGossipLostCostsOneRoundTrip(t *testing.T) {
	s := started(t, under(byLeader, sketching(4)))
	s.commit(20)
	s.machines[3].crash() // so that the one which lacks it is needed
	s.commit(5)
	s.runFor(s.delay)
	lost := sized(2000, "too large to go with a proposal")
	lacking := slices.IndexFunc(s.machines, func(m *machine) bool { return !slices.Equal(m.address, m.core.Status().Lead) })
	for _, m := range slices.Delete(slices.Clone(s.machines), lacking, lacking+1) {
		m.submit(lost)
	}
	took := s.elapsed(func() { s.await(lost) })
	require.Greater(t, took, 5*s.delay)
	require.Less(t, took, 7*s.delay)
	require.Equal(t, consensus.ByQuickRound, s.lastDecision().How)
}

func TestAProposalOfTransactionsThatNobodyElseHasIsFetched(t *testing.T) {
	setup := sketching(7)
	setup.config.Merge = "always"
	s := started(t, setup)
	var last types.Tx
	for i := range 500 { // too many to come with a patch
		last = sized(100, fmt.Sprint(i))
		s.machines[0].submit(last)
	}
	require.Less(t, s.elapsed(func() { s.await(last) }), 12*s.delay)
}

func TestAProposalThatIsHiddenFromSomeCostsNoRound(t *testing.T) {
	s := newScript(t, sketching(4))
	s.corrupt(s.machines[3], hiding|abstaining, 1)
	s.startAll()
	s.race(5)
	require.InDelta(t, 1, s.inRoundZero(), 0)
}
