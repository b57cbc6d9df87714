//go:build long

package enginesim

import (
	"cmp"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// `make harm` asserts the same over 1,000 heights, and on the larger networks.
func TestNoStrategyDoesMoreHarmThanItsStakeAllows(t *testing.T) {
	t.Parallel()
	require.NoError(t, Harm(t.Context(), t.Output(), 100, 7))
}

func TestTransactionsThatOneValidatorHoldsCostOneRoundTrip(t *testing.T) {
	t.Parallel()
	for _, firstRound := range firstRounds {
		run := func(private bool) outcome {
			setup := under(firstRound, equal(7))
			setup.delay, setup.spreading, setup.bitsPerSecond = 50*time.Millisecond, time.Nanosecond, 100e6
			load := func(w *world) {
				for _, holder := range w.machines {
					tx := sized(33_000, fmt.Sprint("tx ", len(w.checker.chain), holder))
					for _, m := range w.machines {
						if m == holder || !private {
							m.submit(tx)
						}
					}
				}
			}
			outcome, err := trial{setup: setup, heights: 15, load: load}.run(nil)
			require.NoError(t, err)
			return outcome
		}
		private, spread := run(true), run(false)
		t.Logf("under %s the block rate is %.2f", firstRound, private.blockRate()/spread.blockRate())
		// A quarter of a round trip for gossip, one to ask, and a block's transactions from the lead to six peers.
		txs := 0
		for _, block := range private.blocks {
			txs += len(block.Txs)
		}
		fetching := 0.125 + float64(txs)/float64(len(private.blocks))*33_000*6*8/100e6
		require.Less(t, 1/private.blockRate()-1/spread.blockRate(), fetching)
	}
}

func TestASmallValidatorCannotPadBlocksThatOthersLeaveFree(t *testing.T) {
	t.Parallel()
	for _, firstRound := range firstRounds {
		setup := withRoom(under(firstRound, defaultSetup(33, 33, 33, 33, 1)), loadTxs*(loadTxBytes+2))
		setup.config.Merge, setup.effort.eachTx = "always", time.Millisecond
		offered := 0
		oneTx := func(w *world) {
			offered++
			for _, m := range w.machines {
				m.submit(fmt.Append(nil, "tx ", offered))
				w.after(w.delay, func() { m.submit(fmt.Append(nil, "next tx ", offered)) })
			}
		}
		outcome := keepsPace(t, trial{setup: setup, hostile: 1, heights: 266, load: oneTx}, hoggingWithMany, 1)
		require.Positive(t, outcome.junkShare())
		require.LessOrEqual(t, outcome.junkShare()*133, mostSpace)
	}
}

func TestASecondProposalKeepsNobodyOutOfTheCommits(t *testing.T) {
	t.Parallel()
	for _, firstRound := range firstRounds {
		setup := under(firstRound, defaultSetup(14, 14, 14, 14, 14, 14, 14, 1))
		setup.delay, setup.jitter = 50*time.Millisecond, 5*time.Millisecond
		setup.config.MinBlockInterval = 400 * time.Millisecond
		outcome, err := trial{setup: setup, hostile: 1, heights: 100}.run(&strategy{tricks: twoFaced | withholding, rarity: 1})
		require.NoError(t, err)
		require.GreaterOrEqual(t, outcome.leastAttendance(), 0.98, firstRound)
	}
}

func TestTheLargestDefaultBlockAndTransactions(t *testing.T) {
	t.Parallel()
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		laggard := s.machines[3]
		laggard.crash()
		var last types.Tx
		txBytes := config.DefaultMempoolConfig().MaxTxBytes
		fit := int(s.params.Block.MaxBytes) / txBytes
		for i := range fit + 1 {
			last = sized(txBytes, fmt.Sprint(i))
			s.machines[0].submit(last) // the others must fetch every body
		}
		s.await(last)
		require.True(t, slices.ContainsFunc(s.checker.chain, func(block *types.Block) bool { return len(block.Txs) == fit }))
		laggard.start()
		s.await(last)
	})
}

// followLead holds back all that the lead of the furthest height sends, for a time.
func (s *script) followLead(span time.Duration) (blocks int64) {
	var held types.Address
	top := s.top()
	s.runUntil(span, func() bool {
		front := slices.MaxFunc(s.machines, func(a, b *machine) int { return cmp.Compare(a.height(), b.height()) })
		if lead := front.core.Status().Lead; !slices.Equal(lead, held) {
			held = lead
			s.network.block(func(from, _ *machine) bool { return slices.Equal(from.address, lead) })
		}
		if front.mempool.Size() == 0 {
			s.offer()
		}
		return false
	})
	return s.top() - top
}

func TestAnOutageThatFollowsTheLeadLeavesABlockEverySixteenDelays(t *testing.T) {
	t.Parallel()
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		for _, n := range []int{4, 7} {
			setup := equal(n)
			setup.delay = 50 * time.Millisecond
			s := started(t, setup)
			first := s.followLead(time.Minute)
			t.Logf("n = %d: %.1f delays a block", n, float64(time.Minute/s.delay)/float64(first))
			require.GreaterOrEqual(t, first, int64(time.Minute/s.delay/16))
			if n == 4 {
				s.followLead(8 * time.Minute)
				require.GreaterOrEqual(t, s.followLead(time.Minute), first-1, "in the tenth minute")
			}
			s.network.block(nil)
			s.race(20)
			require.Zero(t, s.lastDecision().CommitRound)
		}
	})
}

func TestRoundZeroDecidesUnderJitter(t *testing.T) {
	t.Parallel()
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		for _, n := range []int{4, 7} {
			setup := equal(n)
			setup.delay, setup.jitter = 50*time.Millisecond, 10*time.Millisecond
			s := started(t, setup)
			s.underLoad(250)
			require.GreaterOrEqual(t, s.inRoundZero(), 0.99, "n = %d", n)
		}
	})
}

func TestAVerySlowValidatorDoesNotSetThePace(t *testing.T) {
	t.Parallel()
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		s.slowDown(s.machines[3], 450*time.Millisecond)
		s.race(1100) // until it is passed over for the longest
		require.Less(t, s.elapsed(func() { s.race(300) }), 300*s.heightWithSomeDown()*10/9)
	})
}

// The bounds under a leader are a twentieth over those of a model of the rounds without CPU time.
func TestLatencyOverTheWorld(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		firstRound string
		n          int
		bound      time.Duration
	}{
		{byLeader, 4, 272 * time.Millisecond},
		{byLeader, 7, 450 * time.Millisecond},
		{byAgreement, 4, 900 * time.Millisecond},
		{byAgreement, 7, 1000 * time.Millisecond},
	} {
		s := overTheWorld(t, under(c.firstRound, equal(c.n)))
		s.underLoad(15)
		latencies := s.underLoad(150)
		median := latencies[len(latencies)/2]
		t.Logf("%s, n = %d: %v, %+v", c.firstRound, c.n, median, s.checker.stats)
		assert.Less(t, median, c.bound, "%s, n = %d", c.firstRound, c.n)
		assert.GreaterOrEqual(t, s.inRoundZero(), 0.99)
	}
}

func TestAValidatorThatGivesEachPeerSomethingElseSlowsFewHeights(t *testing.T) {
	t.Parallel()
	for _, setup := range []setup{equal(4), sketching(4)} {
		for _, tricks := range []trick{restamping, sowing} {
			s := newScript(t, setup)
			s.corrupt(s.machines[3], tricks, 1)
			s.startAll()
			s.race(10)
			require.Less(t, s.elapsed(func() { s.race(300) }), 300*s.calmHeight()*103/100, "tricks %b, spare bytes %d", tricks, s.config.SpareBytes)
		}
	}
}

// Each proposer has to learn for itself, so a large network takes longest.
func TestAValidatorThatSinglesOutOnePeerAfterAnotherSlowsFewHeights(t *testing.T) {
	t.Parallel()
	const n, heights = 10, 200
	s := newScript(t, sketching(n))
	s.corrupt(s.machines[n-1], restamping|rotating, 1)
	s.startAll()
	s.race(2 * n)
	require.Less(t, s.elapsed(func() { s.race(heights) }), heights*s.calmHeight()*11/10)
}
