package enginesim

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// priceFeeds has each application propose its own price, and reject the other half's until a time.
func (s *script) priceFeeds(offUntil time.Time) {
	for _, m := range s.machines {
		m.app.dislikes = func(tx []byte) bool {
			var height, proposer int
			_, err := fmt.Sscanf(string(tx), string(injectedPrefix)+" %d %d", &height, &proposer)
			return err == nil && proposer%2 != m.id%2 && s.now.Before(offUntil)
		}
	}
}

func TestAChainWhosePriceFeedsDisagreeResumesUnaided(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.rules.habits = injecting
		s := started(t, setup)
		s.priceFeeds(s.now.Add(6 * time.Second))
		s.commit(1)
		require.Positive(t, s.lastDecision().CommitRound)
		s.runFor(6 * time.Second)
		s.commit(3)
		require.Zero(t, s.lastDecision().CommitRound)
	})
}

func TestApplicationsThatRefuseEverythingForAWhileResumeUnaided(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.params.ABCI.VoteExtensionsEnableHeight = 1
		s := started(t, setup)
		calm := s.now.Add(6 * time.Second)
		for _, m := range s.machines {
			m.app.dislikes = func([]byte) bool { return s.now.Before(calm) }
		}
		s.commit(1)
		require.Greater(t, s.lastDecision().CommitRound, int32(5))
		require.Less(t, s.now.Sub(calm), 2*time.Second)
		require.Empty(t, s.machines[0].core.Status().Trouble)
	})
}

func TestARefusedExtensionIsShownAgain(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.params.ABCI.VoteExtensionsEnableHeight = 1
		s := started(t, setup)
		s.machines[3].crash()
		tx := s.offer()
		s.until("the precommits", func() bool { return s.machines[2].hasPrecommitted(2) })
		for _, m := range s.machines {
			m.app.moodyUntil = s.now.Add(s.delay * 3 / 2)
		}
		s.await(tx)
		require.Positive(t, s.checker.accusations["rejected_extension"])
		require.Zero(t, s.lastDecision().CommitRound)
	})
}

func TestExtensionsThatWereBadForAWhileAreRenewed(t *testing.T) {
	setup := equal(4)
	setup.params.ABCI.VoteExtensionsEnableHeight = 1
	s := started(t, setup)
	// The last casts no vote, and replays the bad extensions as fast as they can be replaced.
	replayer := s.machines[3]
	s.corrupt(replayer, abstaining, 1)
	old := map[string]bool{}
	var replay func()
	replay = func() {
		for _, frame := range replayer.adversary.heard {
			if precommit, ok := must(message.Decode(frame)).(message.Precommit); ok && bytes.Equal(precommit.Signature.Extension, poisonPrefix) {
				old[string(frame)] = true
			}
		}
		for _, e := range s.network.ends {
			for _, frame := range slices.Sorted(maps.Keys(old)) {
				if e.home == replayer {
					e.transmit(link.Votes, []byte(frame))
				}
			}
		}
		s.after(s.delay, replay)
	}
	s.after(0, replay)
	replayer.adversary.deaf = true // or its own core would commit, and serve the block
	s.machines[0].app.garbledUntil, s.machines[1].app.garbledUntil = s.now.Add(5*time.Second), s.now.Add(5*time.Second)
	s.commit(1)
	require.LessOrEqual(t, s.lastDecision().CommitRound, int32(1))
}

func TestAClaimToHaveNoHistoryDoesNotKeepEvidenceOut(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		s.commit(10)
		s.machines[2].crash()
		culprit := s.machines[3]
		s.corrupt(culprit, 0, 1)
		item := culprit.adversary.doubleVote(3)
		require.NoError(t, culprit.resync(s.machines[0]))
		for _, m := range s.machines[:2] {
			require.NoError(t, m.evidence.AddEvidence(item))
		}
		s.commit(8)
		require.Equal(t, 1, s.checker.stats.Evidence)
	})
}

func TestATransactionThatEveryApplicationRejectsIsGoneAfterARestart(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := started(t, equal(4))
		for _, m := range s.machines {
			m.submit(types.Tx("poison from a client"))
		}
		s.runFor(time.Minute)
		require.EqualValues(t, 1, s.top())
		require.Contains(t, s.machines[0].core.Status().Trouble, "rejected every proposal")
		require.Less(t, len(s.machines[0].log.data), 16<<10, "after %d rounds", s.machines[0].core.Status().Round)
		for _, m := range s.machines {
			m.halt()
		}
		s.startAll()
		s.commit(1)
	})
}

// hiddenCommit brings about a commit in round 0 that only the last machine sees, and takes that one away.
// The first has not precommitted, and the others are locked.
func (s *script) hiddenCommit() (hash []byte) {
	height := s.top() + 1
	s.offer()
	s.network.loses = func(e *end, _ int32, lost part) bool {
		return (lost == precommitPart && e.remote.id != 3) || (lost == prevotePart && e.remote.id == 0)
	}
	s.until("the hidden commit", func() bool { return s.top() == height })
	for _, m := range s.machines {
		require.Equal(s.t, m.id != 0, m.hasPrecommitted(height))
		m.crash()
	}
	return s.checker.chain[height-1].Hash()
}

// keepApart starts the first three, and loses their votes of round 0, so that they need another round.
func (s *script) keepApart() {
	s.network.loses = func(_ *end, round int32, _ part) bool { return round == 0 }
	for _, m := range s.machines[:3] {
		m.start()
		s.offer(m)
	}
}

func TestALaterRoundCommitsTheBlockOfAHiddenCommit(t *testing.T) {
	for name, change := range map[string]func(*consensus.Config){
		"after a restart":                   func(*consensus.Config) {},
		"after a change of [acs] too":       func(config *consensus.Config) { config.EarlyRounds, config.Merge = 1, "never" },
		"after a change of the first round": func(config *consensus.Config) { config.FirstRound = byLeader },
	} {
		t.Run(name, func(t *testing.T) {
			s := started(t, equal(4))
			hash := s.hiddenCommit()
			for _, m := range s.machines {
				change(&m.config)
			}
			s.keepApart()
			s.until("the commit", func() bool { return s.machines[0].height() >= 2 })
			commit := s.machines[0].blocks.LoadSeenCommit(2)
			require.EqualValues(t, 1, commit.Round)
			require.EqualValues(t, hash, commit.BlockID.Hash)
		})
	}
}

func TestAChangeOfSettingsAtAnyMomentOfAHeight(t *testing.T) {
	for _, early := range []int{3, 0} {
		for moment := range 24 {
			setup := equal(4)
			setup.config.EarlyRounds = early
			s := started(t, setup)
			s.machines[3].halt()
			s.commit(2)
			s.offer()
			if early == 0 { // so that a later round's ACS is the one that changes
				s.network.loses = func(_ *end, round int32, _ part) bool { return round == 0 }
				s.runUntil(time.Minute, func() bool { return s.machines[0].signer.nextRound(4) == 1 })
			}
			s.runFor(time.Duration(moment*(4-early))*s.delay/2 + time.Millisecond)
			s.network.block(func(_, to *machine) bool { return to.id == 2 }) // what it has sent still arrives
			s.runFor(2 * time.Second)
			for _, m := range s.machines {
				m.halt()
				m.config.EarlyRounds = 2
			}
			s.network.loses = nil
			s.network.block(nil)
			s.startAll()
			s.commit(3)
		}
	}
}

func TestAHaltHeightStopsAllBetweenBlocks(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		setup := equal(4)
		setup.fullNodes, setup.config.HaltHeight, setup.config.CreateEmptyBlocks = 1, 5, true
		s := started(t, setup)
		late := s.machines[4]
		late.crash()
		s.commit(4)
		tx := s.offer()
		late.start()
		s.runFor(time.Minute)
		for _, m := range s.machines {
			require.EqualValues(t, 5, m.height())
			require.LessOrEqual(t, m.signer.last.Height, int64(5))
			require.Equal(t, "halted", m.core.Status().Step)
			m.halt()
			m.config.HaltHeight = 0
		}
		require.Empty(t, s.checker.warnings)
		s.startAll()
		for _, m := range s.machines {
			m.submit(tx)
		}
		require.EqualValues(t, 6, s.await(tx))
	})
}

func TestTwoPrevotesBecomeEvidence(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := newScript(t, equal(4))
		s.corrupt(s.machines[3], doubleSigning, 1)
		s.network.loses = func(e *end, _ int32, lost part) bool { return lost == precommitPart && e.home.faulty }
		s.startAll()
		for s.checker.stats.Evidence == 0 {
			require.Less(t, s.top(), int64(30))
			s.commit(1)
		}
		item, _ := s.checker.chain[s.top()-1].Evidence.Evidence[0].(*types.DuplicateVoteEvidence)
		require.Equal(t, cmtproto.PrevoteType, item.VoteA.Type)
	})
}

// Each write of a height that needs three rounds, at a validator without which there is no quorum.
func TestAFailureAtEveryWriteOfLaterRounds(t *testing.T) {
	for writes, outlasted := 1, false; !outlasted; writes++ {
		setup := equal(4)
		setup.rules.habits = injecting // so that no block is empty
		s := started(t, setup)
		s.machines[3].crash()
		s.commit(1)
		height, victim := s.top()+1, s.machines[0]
		for _, m := range s.machines {
			m.app.dislikes = func([]byte) bool {
				return m.signer.nextRound(height) < 2
			}
		}
		victim.disk.cutPowerAfter(writes)
		s.commit(1)
		require.GreaterOrEqual(t, s.machines[1].blocks.LoadSeenCommit(height).Round, int32(2))
		outlasted = s.checker.stats.DiskFailures == 0
		s.close()
	}
}

func TestAStallBlamesOnlyThoseWhoCannotBeHeard(t *testing.T) {
	for _, early := range []int{3, 0} {
		for moment := range 8 {
			setup := equal(4)
			setup.config.EarlyRounds = early
			s := started(t, setup)
			s.offer()
			s.runFor(time.Duration(moment*(4-early)) * s.delay * 3 / 8)
			s.isolate(s.machines[2:]...)
			s.runFor(7 * time.Second)
			needs := s.machines[0].core.Status().Waiting
			require.NotEmpty(t, needs)
			for _, need := range needs {
				require.ElementsMatch(t, []types.Address{s.machines[2].address, s.machines[3].address}, need.From, "%s, at moment %d", need.What, moment)
			}
		}
	}
}

func TestNoBlockDependsOnProposerPriorities(t *testing.T) {
	setup := defaultSetup(1085, 80, 160, 10)
	setup.fullNodes = 1
	setup.rules.updates = map[int64]powerUpdate{2: {4, 11}, 7: {0, 0}}
	s := started(t, setup)
	s.commit(30)
	joiner := s.machines[1]
	require.NoError(t, joiner.resync(s.machines[2]))
	// A state sync can leave them different for good. Here it surely does.
	state := must(joiner.states.Load())
	state.NextValidators.IncrementProposerPriority(1)
	require.NoError(t, joiner.states.Save(state))
	joiner.halt()
	joiner.start()
	s.machines[4].crash() // every block now needs the joiner
	differs := false
	for range 40 {
		s.commit(1)
		differs = differs || !bytes.Equal(must(joiner.states.Load()).Validators.Proposer.Address, must(s.machines[2].states.Load()).Validators.Proposer.Address)
	}
	require.True(t, differs, "the priorities never differed")
	require.Zero(t, s.lastDecision().CommitRound)
}
