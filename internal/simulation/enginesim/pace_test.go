package enginesim

import (
	"fmt"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
)

func TestABlockTakesThreeMessageDelaysWithUpToAThirdDown(t *testing.T) {
	for _, n := range []int{4, 7, 10, 16} {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			s := started(t, equal(n))
			for down := 0; down <= (n-1)/3; down++ {
				s.runFor(4 * s.delay) // for the links to notice
				require.Equal(t, time.Duration(3*n)*s.delay, s.elapsed(func() { s.commit(n) }), "%d down", down)
				require.Equal(t, consensus.ByQuickRound, s.lastDecision().How)
				s.machines[n-1-down].crash()
			}
		})
	}
}

func TestRoundZeroDecidesUnderJitter(t *testing.T) {
	const heights = 500
	for _, n := range []int{4, 7} {
		setup := equal(n)
		setup.delay, setup.jitter = 50*time.Millisecond, 10*time.Millisecond
		s := started(t, setup)
		s.underLoad(heights)
		require.GreaterOrEqual(t, s.inRoundZero(), 0.99, "n = %d", n)
	}
}

func TestASilentValidatorIsSoonNotWaitedFor(t *testing.T) {
	s := started(t, equal(4))
	s.isolate(s.machines[3]) // its links stay up
	s.commit(3)
	require.Equal(t, 500*3*s.delay, s.elapsed(func() { s.commit(500) }))
}

func TestEveryValidatorLeadsItsShareOfHeights(t *testing.T) {
	setup := defaultSetup(4, 3, 2, 1)
	setup.jitter = setup.delay / 5
	s := started(t, setup)
	s.race(199)
	for i, m := range s.machines {
		require.InDelta(t, 20*s.powers[i], s.led(m), 1, "%v", m)
	}
}

func TestAnHonestRunLogsNoWarning(t *testing.T) {
	setup := equal(4)
	setup.fullNodes, setup.jitter = 1, 3*setup.delay
	setup.params.ABCI.VoteExtensionsEnableHeight = 3
	s := started(t, setup)
	s.race(40)
	require.Empty(t, s.checker.warnings)
}

func TestTheMainProtocolDecidesEveryBlockWithoutEarlyRounds(t *testing.T) {
	setup := equal(4)
	setup.config.EarlyRounds = 0
	s := started(t, setup)
	s.commit(5)
	for _, decision := range s.checker.decisions {
		require.Equal(t, consensus.ByMainProtocol, decision.How)
	}
}

func TestAnIdleChain(t *testing.T) {
	t.Run("makes a block a second", func(t *testing.T) {
		setup := equal(4)
		setup.config.CreateEmptyBlocks = true
		s := started(t, setup)
		s.runFor(10500 * time.Millisecond)
		require.EqualValues(t, 11, s.top())
	})
	t.Run("without empty blocks proves its last results and falls silent", func(t *testing.T) {
		s := started(t, equal(4))
		height := s.await(s.offer(s.machines[2]))
		s.runFor(time.Minute)
		require.Equal(t, height+1, s.top())
		frames := s.network.frames
		s.runFor(time.Hour)
		require.Equal(t, frames, s.network.frames)
	})
	t.Run("keeps the configured interval", func(t *testing.T) {
		setup := equal(4)
		setup.config.EmptyBlocksInterval = 30 * time.Second
		s := started(t, setup)
		s.runFor(100 * time.Second)
		require.EqualValues(t, 4, s.top())
	})
}

func TestTimeoutCommitIsTheLeastTimeBetweenBlocks(t *testing.T) {
	setup := equal(4)
	setup.config.MinBlockInterval = 2 * time.Second
	s := started(t, setup)
	require.Equal(t, 3*(2*time.Second+3*s.delay), s.elapsed(func() { s.commit(3) }))
}

func TestSkipTimeoutCommitGoesOnOnceEveryPrecommitIsIn(t *testing.T) {
	setup := equal(4)
	setup.config.MinBlockInterval, setup.config.SkipMinBlockInterval = 2*time.Second, true
	s := started(t, setup)
	require.Equal(t, 3*3*s.delay, s.elapsed(func() { s.commit(3) }))
	s.machines[3].crash()
	s.commit(2)
	require.Equal(t, 3*(2*time.Second+3*s.delay), s.elapsed(func() { s.commit(3) }))
}

func TestNoBlockBeforeTheGenesisTime(t *testing.T) {
	s := newScript(t, equal(4))
	s.now = genesisTime.Add(-5 * time.Second)
	s.startAll()
	s.until("the first block", func() bool { return s.top() > 0 })
	require.True(t, s.now.After(genesisTime))
}

// The Cosmos SDK by default jails a validator that is missing from half of any 100 blocks.
func TestAValidatorThatMissesMostCommitsIsToldWhatWouldIncludeIt(t *testing.T) {
	setup := equal(4)
	setup.delay = 5 * time.Millisecond
	s := started(t, setup)
	slow := s.machines[3]
	s.slowDown(slow, 100*time.Millisecond)
	for slow.core.Status().Advice == "" {
		require.Less(t, s.now.Sub(genesisTime), 15*time.Second)
		s.race(20)
	}
	require.True(t, s.warned("timeout_commit"))
	require.Empty(t, s.machines[0].core.Status().Advice)
	advised, err := time.ParseDuration(regexp.MustCompile(`timeout_commit at (\S+)`).FindStringSubmatch(slow.core.Status().Advice)[1])
	require.NoError(t, err)
	require.Less(t, advised, time.Second)

	for _, m := range s.machines[:3] {
		m.halt()
		m.config.MinBlockInterval = advised
	}
	s.startAll()
	s.race(10)
	s.race(100)
	require.Equal(t, 100, s.signed(slow, 100))
}

func TestTheLeadWaitsForPrecommitsThatAreOnlyALittleLate(t *testing.T) {
	setup := equal(4)
	setup.delay, setup.jitter = 50*time.Millisecond, 10*time.Millisecond
	s := started(t, setup)
	s.race(110)
	for _, m := range s.machines {
		require.Equal(t, 100, s.signed(m, 100), "%v", m)
	}
}

func TestAVerySlowValidatorDoesNotSetThePace(t *testing.T) {
	s := started(t, equal(4))
	s.slowDown(s.machines[3], 450*time.Millisecond)
	s.race(100)
	require.Less(t, s.elapsed(func() { s.race(300) }), 300*3*s.delay*10/9)
}

func TestHealingTakesAsLongAfterAnyPartition(t *testing.T) {
	healing := func(partition time.Duration) time.Duration {
		s := started(t, equal(4))
		s.commit(2)
		s.isolate(s.machines[2:]...)
		top, tx := s.top(), s.offer()
		s.runFor(partition)
		require.Equal(t, top, s.top(), "a block without a quorum")
		require.Equal(t, partition > 5*time.Second, s.warned("no block yet"))
		require.NotEmpty(t, s.machines[0].core.Status().Waiting)
		return s.elapsed(func() {
			s.network.block(nil)
			s.await(tx)
			s.commit(3)
		})
	}
	require.Equal(t, healing(3*time.Second), healing(time.Hour))
}
