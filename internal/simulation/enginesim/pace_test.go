package enginesim

import (
	"fmt"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
)

func TestHowManyDelaysABlockTakes(t *testing.T) {
	for name, c := range map[string]struct {
		firstRound   string
		earlyRounds  int
		how          string
		allUp, fDown time.Duration
	}{
		"by a leader":          {byLeader, 3, consensus.ByQuickRound, 3, 3},
		"by agreement":         {byAgreement, 3, consensus.ByEarlyRound, 5, 8},
		"by the main protocol": {byAgreement, 0, consensus.ByMainProtocol, 8, 34},
	} {
		for _, n := range []int{4, 7, 10} {
			t.Run(fmt.Sprint(name, " ", n), func(t *testing.T) {
				setup := under(c.firstRound, equal(n))
				setup.config.EarlyRounds = c.earlyRounds
				s := started(t, setup)
				want := c.allUp
				for down := 0; down <= (n-1)/3; down++ {
					s.runFor(4 * s.delay) // for the links to notice
					const blocks = 4
					delays := s.elapsed(func() { s.commit(blocks) }) / blocks
					if c.earlyRounds == 0 {
						require.LessOrEqual(t, delays, want*s.delay, "%d down", down)
					} else {
						require.Equal(t, want*s.delay, delays, "%d down", down)
					}
					require.Equal(t, c.how, s.lastDecision().How)
					require.Zero(t, s.lastDecision().CommitRound)
					s.machines[n-1-down].crash()
					want = c.fDown
				}
			})
		}
	}
}

func TestAnAgreementSoonStopsWaitingForASilentValidator(t *testing.T) {
	s := started(t, equal(4))
	s.isolate(s.machines[3]) // its links stay up
	s.commit(2)
	require.Equal(t, 100*8*s.delay, s.elapsed(func() { s.commit(100) }))
	require.InDelta(t, 1, s.inRoundZero(), 0, "its turns to lead cost no round")
}

func TestASilentLeadIsPassedOverForLongerAndLonger(t *testing.T) {
	s := started(t, under(byLeader, equal(4)))
	silent := s.machines[3]
	s.isolate(silent)
	s.race(400)
	// Of its 100 turns it misses the 1st, 3rd, 6th, 11th, 20th, 37th and 70th.
	require.InDelta(t, 7, (1-s.inRoundZero())*float64(s.top()), 0.1)

	s.network.block(nil)
	s.race(4 * 64)
	led := s.led(silent)
	s.race(100)
	require.InDelta(t, 25, s.led(silent)-led, 1)
}

func TestALeadThatComesBackHasMissedNothing(t *testing.T) {
	s := started(t, under(byLeader, equal(4)))
	returning := s.machines[3]
	returning.crash()
	s.race(100)
	returning.start()
	s.race(20)
	led := s.led(returning)
	s.race(100)
	require.InDelta(t, 25, s.led(returning)-led, 1)
}

func TestAPrecommitThatIsKeptFromTheLeadDoesNotCostItItsTurn(t *testing.T) {
	setup := under(byLeader, defaultSetup(33, 33, 33, 1))
	setup.config.MinBlockInterval, setup.config.SkipMinBlockInterval = time.Second, true
	s := newScript(t, setup)
	s.corrupt(s.machines[3], snubbing, 1)
	s.startAll()
	s.race(30)
	require.InDelta(t, 1, s.inRoundZero(), 0)
}

func TestEveryValidatorLeadsItsShareOfHeights(t *testing.T) {
	for _, firstRound := range firstRounds {
		setup := under(firstRound, defaultSetup(4, 3, 2, 1))
		setup.jitter = setup.delay / 5
		s := started(t, setup)
		s.race(199)
		for i, m := range s.machines {
			require.InDelta(t, 20*s.powers[i], s.led(m), 1, "%v under %s", m, firstRound)
		}
	}
}

func TestAnHonestRunLogsNoWarning(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.fullNodes, setup.jitter = 1, 3*setup.delay
		setup.params.ABCI.VoteExtensionsEnableHeight = 3
		s := started(t, setup)
		s.race(150)
		require.Empty(t, s.checker.warnings)
	})
}

func TestOnlyTheLeadPreparesAProposal(t *testing.T) {
	s := started(t, under(byLeader, equal(4)))
	s.commit(19)
	for _, m := range s.machines {
		require.Equal(t, 20+s.led(m), m.app.calls, "one ProcessProposal a height, and a PrepareProposal a turn")
	}
}

func TestAnIdleChain(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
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
	})
}

func TestTimeoutCommitIsTheLeastTimeBetweenBlocks(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.config.MinBlockInterval = 2 * time.Second
		s := started(t, setup)
		require.Equal(t, 3*(2*time.Second+s.calmHeight()), s.elapsed(func() { s.commit(3) }))
		require.InDelta(t, 1, s.inRoundZero(), 0, "no patience runs meanwhile")
	})
}

func TestSkipTimeoutCommitGoesOnOnceEveryPrecommitIsIn(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.config.MinBlockInterval, setup.config.SkipMinBlockInterval = 2*time.Second, true
		s := started(t, setup)
		require.Equal(t, 3*s.calmHeight(), s.elapsed(func() { s.commit(3) }))
		s.machines[3].crash()
		s.commit(2)
		require.Equal(t, 3*(2*time.Second+s.heightWithSomeDown()), s.elapsed(func() { s.commit(3) }))
	})
}

func TestNoBlockBeforeTheGenesisTime(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := newScript(t, equal(4))
		s.now = genesisTime.Add(-5 * time.Second)
		s.startAll()
		s.until("the first block", func() bool { return s.top() > 0 })
		require.True(t, s.now.After(genesisTime))
	})
}

// The Cosmos SDK by default jails a validator that is missing from half of any 100 blocks.
func TestAValidatorThatMissesMostCommitsIsToldWhatWouldIncludeIt(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(5)
		setup.delay = 5 * time.Millisecond
		s := started(t, setup)
		slow := s.machines[4]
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

		for _, m := range s.machines[:4] {
			m.halt()
			m.config.MinBlockInterval = advised
		}
		s.startAll()
		s.race(10)
		s.race(100)
		require.Equal(t, 100, s.signed(slow, 100))
	})
}

func TestTheLeadWaitsForPrecommitsThatAreOnlyALittleLate(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.delay, setup.jitter = 50*time.Millisecond, 10*time.Millisecond
		s := started(t, setup)
		s.race(110)
		for _, m := range s.machines {
			require.Equal(t, 100, s.signed(m, 100), "%v", m)
		}
	})
}

func TestHealingTakesAsLongAfterAnyPartition(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		healing := func(partition time.Duration) time.Duration {
			s := started(t, equal(4))
			s.commit(2)
			s.isolate(s.machines[2:]...)
			top, tx := s.top(), s.offer()
			s.runFor(partition)
			require.Equal(t, top, s.top(), "a block without a quorum")
			require.True(t, s.warned("no block yet"))
			require.NotEmpty(t, s.machines[0].core.Status().Waiting)
			return s.elapsed(func() {
				s.network.block(nil)
				s.await(tx)
				s.commit(3)
			})
		}
		require.Equal(t, healing(30*time.Second), healing(time.Hour))
	})
}
