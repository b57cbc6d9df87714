package enginesim

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// writesPerHeight is more than a height's writes to the log, the signer, the stores and the application.
const writesPerHeight = 26

// The checker compares all that a machine says after a restart with what it said before.
func TestAFailureAtEveryWriteOfAHeight(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		failures := map[string]func(*disk, int){"power cut": (*disk).cutPowerAfter, "full disk": (*disk).fillAfter}
		for name, fail := range failures {
			t.Run(name, func(t *testing.T) {
				for writes := 1; writes <= writesPerHeight; writes++ {
					s := started(t, equal(4))
					s.machines[3].crash() // so that the chain needs the victim
					victim := s.machines[0]
					fail(victim.disk, writes)
					s.offer(victim)
					for s.checker.stats.DiskFailures == 0 {
						s.offer(s.machines[1])
						s.runFor(s.delay)
					}
					s.until("the restart", victim.up)
					s.await(s.offer(victim)) // its mempool is not what it was
				}
			})
		}
	})
}

func TestALockedBlockSurvivesLosingEveryMempool(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		tx := s.offer()
		s.until("a lock", func() bool { return s.machines[0].hasPrecommitted(2) })
		require.EqualValues(t, 1, s.top())
		for _, m := range s.machines {
			m.crash()
		}
		for _, m := range []*machine{s.machines[0], s.machines[2], s.machines[3]} {
			m.start()
		}
		require.EqualValues(t, 2, s.await(tx))
	})
}

func TestAllCrashAtTwoDifferentHeights(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		tx := s.offer()
		s.runFor(s.calmHeight() - s.delay/2)
		s.network.block(func(_, to *machine) bool { return to.id >= 2 })
		s.runFor(time.Second)
		require.Equal(t, s.machines[0].height(), s.machines[2].height()+1)
		for _, m := range s.machines {
			m.crash()
		}
		s.network.block(nil)
		s.startAll()
		s.await(tx)
		s.commit(2)
	})
}

// midHeight stops a validator that has synced its log several times and not yet precommitted.
func (s *script) midHeight(m *machine) {
	s.machines[3].crash()
	s.commit(2)
	height := s.top() + 1
	s.network.loses = func(*end, int32, part) bool { return true }
	s.offer()
	s.until("its prevote", func() bool { return m.signer.last.Height == height })
	m.crash()
	s.network.loses = nil
}

func TestADamagedLogSilencesAValidatorForOneHeight(t *testing.T) {
	s := started(t, equal(4))
	victim := s.machines[0]
	s.midHeight(victim)
	damaged := slices.Clone(victim.log.data)
	damaged[60] ^= 1
	victim.log.replace(slices.Clone(damaged))
	top := s.top()
	victim.start()
	s.offer(victim)
	s.runFor(time.Minute)
	require.Equal(t, top, s.top())
	require.Equal(t, "following", victim.core.Status().Step)
	require.True(t, s.warned("simulated.wal is damaged") && s.warned(fmt.Sprint("--resign-height ", top+1)))
	require.Equal(t, damaged, victim.log.data)

	s.machines[3].start()
	s.commit(3)
	s.rejoins(victim)
}

func TestAValidatorThatLostItsBlocksKeepsItsWord(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		victim := s.machines[0]
		s.midHeight(victim)
		victim.wipeDatabases()
		victim.app.committed, s.checker.reported[victim] = appState{}, 0
		victim.start()
		s.await(s.offer(victim))
		require.True(t, s.warned("beyond the stored blocks"))
	})
}

func TestANodeCutOffAgainAndAgainCatchesUp(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		laggard := s.machines[3]
		for round := range 3 {
			s.isolate(laggard)
			if round == 1 {
				s.network.disconnectAll(laggard)
			}
			s.race(100)
			s.network.block(nil)
			s.race(10) // the chain does not wait
			s.rejoins(laggard)
		}
	})
}

// The checker fails if the laggard, sent too much, drops its peer.
func TestAPeerOneHeightBehindIsSentOnlyWhatItHasRoomFor(t *testing.T) {
	s := started(t, equal(4))
	proposer, laggard := s.machines[0], s.machines[3]
	s.runFor(s.delay)
	s.network.block(func(from, to *machine) bool { return from == laggard || (to == laggard && from != proposer) })
	race := func(tx types.Tx) {
		key := tx.Key()
		s.until("a commit", func() bool { return proposer.height() == s.top() && s.checker.txHeights[key] > 0 })
	}
	race(s.offer())
	for range 40_000 { // a manifest of more than a megabyte
		s.offer(s.machines[:3]...)
	}
	race(s.offer())
	require.EqualValues(t, 1, laggard.height())
	s.network.block(nil)
	s.commit(1)
}

func TestAFetchedBlockEndsAHeightInProgress(t *testing.T) {
	s := started(t, equal(4))
	laggard := s.machines[3]
	s.offer()
	s.runFor(s.delay / 2)
	s.isolate(laggard)
	s.network.disconnectAll(laggard)
	s.until("the others' commit", func() bool { return s.everyoneHas(2) })
	s.runFor(200 * time.Millisecond)
	require.Equal(t, "agreeing", laggard.core.Status().Step)
	s.network.block(nil)
	s.until("its commit", func() bool { return laggard.height() == 2 })
	require.Equal(t, 1, s.checker.stats.Fetched)
	require.True(t, laggard.hasPrecommitted(2), "it signs the newest block, so as not to look absent")
}

func TestProposingAtOnceAfterCatchingUpOrStateSyncWithExtensions(t *testing.T) {
	for _, stateSync := range []bool{false, true} {
		setup := equal(4)
		setup.params.ABCI.VoteExtensionsEnableHeight = 1
		s := started(t, setup)
		joiner := s.machines[3]
		joiner.crash()
		s.commit(5)
		s.machines[2].crash() // the next block needs the joiner's proposal
		if stateSync {
			require.NoError(t, joiner.resync(s.machines[0]))
		}
		joiner.start()
		s.commit(1)
		require.True(t, s.chosenLately(joiner))
	}
}

func TestAFullNodeFollowsThroughAnotherFullNode(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.fullNodes = 2
		s := newScript(t, setup)
		near, far := s.machines[4], s.machines[5]
		s.network.block(func(from, to *machine) bool { return (from == far && to != near) || (to == far && from != near) })
		s.startAll()
		s.commit(5)
		s.until("the far node's block", func() bool { return far.height() == s.top() })
		require.Zero(t, far.signer.last.Height)
	})
}
