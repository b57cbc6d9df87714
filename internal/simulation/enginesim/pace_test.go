package enginesim

import (
	"fmt"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
)

func TestMessageDelaysOfABlock(t *testing.T) {
	for _, n := range []int{4, 7, 10, 16} {
		t.Run(fmt.Sprint(n), func(t *testing.T) {
			s := started(t, equal(n))
			s.commit(2)
			require.Equal(t, 4*s.delay, s.elapsed(func() { s.commit(1) }), "all up")
			for _, m := range s.machines[n-(n-1)/3:] {
				m.crash()
			}
			s.commit(2)
			require.Equal(t, 7*s.delay, s.elapsed(func() { s.commit(1) }), "f down")
		})
	}
}

func TestASilentValidatorIsSoonNotWaitedFor(t *testing.T) {
	s := started(t, equal(4))
	s.isolate(s.machines[3]) // its links stay up
	s.commit(3)
	require.Equal(t, 7*s.delay, s.elapsed(func() { s.commit(1) }))
	s.commit(6) // one long wait, in case it is only slow
	require.Equal(t, 50*7*s.delay, s.elapsed(func() { s.commit(50) }))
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
	require.Equal(t, 3*(2*time.Second+4*s.delay), s.elapsed(func() { s.commit(3) }))
}

func TestNoBlockBeforeTheGenesisTime(t *testing.T) {
	s := newScript(t, equal(4))
	s.now = genesisTime.Add(-time.Minute)
	s.startAll()
	s.until("the first block", func() bool { return s.top() > 0 })
	require.True(t, s.now.After(genesisTime))
}

// The Cosmos SDK by default jails a validator that is missing from half of any 100 blocks.
func TestASlowValidatorStaysInMostCommits(t *testing.T) {
	setup := equal(4)
	setup.delay = time.Millisecond
	s := started(t, setup)
	slow := s.machines[3]
	s.slowDown(slow, 100*time.Millisecond)
	s.race(200)
	for first := 1; first+100 <= len(s.checker.chain); first++ {
		signed := 0
		for _, block := range s.checker.chain[first:][:100] {
			for _, signature := range block.LastCommit.Signatures {
				if signature.BlockIDFlag == types.BlockIDFlagCommit && signature.ValidatorAddress.String() == slow.address.String() {
					signed++
				}
			}
		}
		require.Greater(t, signed, 55, "from height %d", first)
	}
}

func TestAValidatorTooSlowToRescueDoesNotSetThePace(t *testing.T) {
	s := started(t, equal(4))
	s.slowDown(s.machines[3], 450*time.Millisecond)
	s.race(100)
	require.Less(t, s.elapsed(func() { s.race(100) }), 100*10*s.delay)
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
