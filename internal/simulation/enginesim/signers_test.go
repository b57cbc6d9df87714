package enginesim

import (
	"bytes"
	"slices"
	"testing"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// eachSigner runs a test under both first rounds, on four validators that have all committed the first block.
func eachSigner(t *testing.T, test func(t *testing.T, s *script)) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		for _, kind := range signerKinds {
			t.Run(kind, func(t *testing.T) {
				s := newScript(t, equal(4))
				for _, m := range s.machines {
					m.useSigner(kind)
				}
				s.startAll()
				s.until("the first block", func() bool { return s.everyoneHas(1) })
				test(t, s)
			})
		}
	})
}

func TestAHeightOfSeveralRoundsCommitsBehindEachSigner(t *testing.T) {
	eachSigner(t, func(t *testing.T, s *script) {
		s.network.loses = func(_ *end, round int32, _ part) bool { return round == 0 }
		for _, m := range s.machines {
			m.app.dislikes = func([]byte) bool { return m.signer.nextRound(2) == 1 || m.signer.nextRound(2) == 2 }
		}
		s.offer()
		s.runUntil(time.Minute, func() bool { return s.top() == 2 })
		require.EqualValues(t, 3, s.lastDecision().CommitRound)
	})
}

func TestValidatorsThatHaveLostTheirLocksStaySilent(t *testing.T) {
	eachSigner(t, func(t *testing.T, s *script) {
		s.hiddenCommit()
		tx := s.checker.chain[1].Txs[0]
		for _, m := range s.machines[1:3] {
			m.loseLog()
		}
		s.keepApart()
		for _, m := range s.machines[:3] {
			m.mempool.add(tx.Key(), tx) // so that a signer may repeat its prevote
		}
		s.runFor(time.Minute)
		for _, m := range s.machines[1:3] {
			require.True(t, m.hasPrecommitted(2) && m.signer.last.Round == 0, "%v signed %v", m, m.signer.last)
		}
		require.True(t, s.warned("--resign-height 2"))
		s.network.loses = nil
		s.machines[3].start()
		s.commit(2)
	})
}

// The old log ends before a round in which the validator locked, and the others have since left that round too.
func TestAnOldLogDoesNotSkipTheRoundOfItsLock(t *testing.T) {
	eachSigner(t, func(t *testing.T, s *script) {
		victim := s.machines[0]
		for _, m := range s.machines {
			m.app.dislikes = func([]byte) bool { return m.signer.nextRound(2) < 2 }
		}
		s.network.loses = func(_ *end, _ int32, lost part) bool { return lost == precommitPart }
		s.offer()
		s.until("round 1", func() bool { return victim.signer.nextRound(2) == 1 })
		victim.oldLog = slices.Clone(victim.log.durable)
		s.until("a lock", func() bool { return victim.hasPrecommitted(2) })
		signed := victim.signer.last
		for _, m := range s.machines {
			m.halt()
			m.config.ResignHeight = 2 // so that the others give up the round of the lock
		}
		victim.config.ResignHeight = 0
		victim.restoreLog()
		s.startAll()
		s.runFor(time.Minute)
		require.Greater(t, s.machines[1].signer.last.Round, signed.Round)
		require.Equal(t, signed, victim.signer.last)
	})
}

// Another validator is down, so that the chain needs whichever node is running.
func TestEitherNodeOfAValidatorCarriesOnAtAnyMomentOfRoundZero(t *testing.T) {
	eachSigner(t, func(t *testing.T, s *script) {
		s.machines[3].crash()
		s.commit(1)
		validator := s.machines[0]
		for moment := time.Duration(0); moment <= s.heightWithSomeDown(); moment += s.delay / 2 {
			s.runFor(5 * s.delay)
			tx := s.offer()
			s.runFor(moment)
			validator.crash()
			validator.failOver()
			validator.start()
			validator.submit(tx)
			committed := s.runUntil(time.Minute, func() bool { return s.everyoneHas(s.checker.txHeights[tx.Key()]) })
			require.True(t, committed, "after a failover at %v", moment)
		}
	})
}

func TestASignerThatFailsForAWhileIsWaitedFor(t *testing.T) {
	for name, failure := range map[string]signerFailure{"away": away, "losing answers": losingAnswers} {
		t.Run(name, func(t *testing.T) {
			eachSigner(t, func(t *testing.T, s *script) {
				s.machines[3].crash()
				s.machines[0].signer.failure = failure
				s.after(3*time.Second, func() { s.machines[0].signer.failure = sound })
				s.commit(2)
				require.True(t, s.warned("the signer did not sign"))
			})
		})
	}
}

func TestTheOnlyValidatorStoresNoBadSignatureAndSaysWhy(t *testing.T) {
	s := started(t, equal(1))
	only := s.machines[0]
	only.signer.failure = signingBadly
	tx := s.offer()
	s.runFor(4 * time.Second)
	require.EqualValues(t, 1, s.top())
	require.Contains(t, only.core.Status().Trouble, "signature that is not valid")
	only.signer.failure = sound
	s.await(tx)
	require.Empty(t, only.core.Status().Trouble)
}

func TestResignHeightLetsValidatorsWithoutLogsGoOn(t *testing.T) {
	eachSigner(t, func(t *testing.T, s *script) {
		s.network.loses = func(_ *end, _ int32, lost part) bool { return lost == precommitPart }
		s.offer()
		s.runFor(s.calmHeight())
		s.checker.lenient = true // their precommits would make a commit, which nobody has
		for _, m := range s.machines {
			m.crash()
			m.loseLog()
		}
		s.network.loses = nil
		s.startAll()
		tx := s.offer()
		s.runFor(time.Minute)
		require.EqualValues(t, 1, s.top())
		for _, m := range s.machines {
			m.halt()
			m.config.ResignHeight = 2
			m.start()
			m.submit(tx)
		}
		require.EqualValues(t, 2, s.await(tx))
		require.Positive(t, s.lastDecision().CommitRound)
	})
}

func TestResignHeightEndsALaterRoundThatNeedsAValidatorWithoutItsLog(t *testing.T) {
	s := started(t, under(byLeader, equal(4)))
	s.machines[3].crash()
	s.network.loses = func(_ *end, round int32, _ part) bool { return round == 0 }
	s.offer()
	s.until("round 1", func() bool { return s.machines[0].signer.nextRound(2) == 1 })
	s.runFor(3 * s.delay)
	for _, m := range s.machines {
		m.crash()
		m.config.ResignHeight = 2
	}
	s.machines[0].loseLog()
	for _, m := range s.machines[:3] {
		m.start()
	}
	s.await(s.offer())
}

// inherit leaves a machine as CometBFT would: with blocks and signatures, and neither records nor a log.
func (m *machine) inherit() {
	m.halt()
	m.loseLog()
	m.databases[recordsDB] = newDatabase(m.disk)
}

// signAsCometBFT has a machine's signer vote for no block, or for one that Oort will not make.
func (s *script) signAsCometBFT(m *machine, kind cmtproto.SignedMsgType, round int32, forBlock bool) {
	vote := &cmtproto.Vote{Type: kind, Height: s.top() + 1, Round: round, Timestamp: s.now}
	if forBlock {
		hash := bytes.Repeat([]byte{byte(m.id)}, 32)
		vote.BlockID = cmtproto.BlockID{Hash: hash, PartSetHeader: cmtproto.PartSetHeader{Total: 1, Hash: hash}}
	}
	require.NoError(s.t, m.signer.SignVote(chainID, vote))
}

func TestInheritedSignaturesBindUntilEveryValidatorHasNoCommit(t *testing.T) {
	eachSigner(t, func(t *testing.T, s *script) {
		for _, m := range s.machines {
			s.signAsCometBFT(m, cmtproto.PrecommitType, int32(3+m.id), true)
			m.inherit()
		}
		for _, m := range s.machines[:3] {
			m.start()
		}
		s.offer()
		s.runFor(time.Minute)
		for _, m := range s.machines[:3] {
			require.EqualValues(t, 3+m.id, m.signer.last.Round)
			m.crash() // the mark must outlast the first start
		}
		s.startAll()
		require.EqualValues(t, 2, s.await(s.offer()))
		require.Greater(t, s.lastDecision().CommitRound, int32(5))
		s.commit(1)
		require.Zero(t, s.lastDecision().CommitRound)
	})
}

// CometBFT's validators do not change rounds at one instant, so one may have signed a round that the others have not.
func TestAnInheritedHeightIsDecidedThoughOneSignerIsARoundAhead(t *testing.T) {
	for name, resigns := range map[string]bool{"the fourth is gone, and all resign": true, "it links and crashes": false} {
		t.Run(name, func(t *testing.T) {
			eachSigner(t, func(_ *testing.T, s *script) {
				for _, m := range s.machines {
					m.inherit()
					s.signAsCometBFT(m, cmtproto.PrecommitType, 0, false)
					if resigns {
						m.config.ResignHeight = 2
					}
				}
				s.signAsCometBFT(s.machines[0], cmtproto.PrevoteType, 1, false)
				s.runFor(time.Second)
				for _, m := range s.machines[:3] {
					m.start()
				}
				if !resigns {
					s.machines[3].start()
					s.runFor(2 * s.delay)
					s.machines[3].crash()
				}
				s.await(s.offer())
			})
		})
	}
}

// In CometBFT a full node collects precommits itself, so it can have a commit that no validator has.
func TestAnInheritedHeightDoesNotForkFromALinkedFullNode(t *testing.T) {
	setup := equal(4)
	setup.fullNodes = 1
	s := started(t, setup)
	first, fullNode := s.machines[3], s.machines[4]
	fullNode.halt()
	s.offer()
	s.network.loses = func(e *end, _ int32, lost part) bool { return lost == precommitPart && e.remote != first }
	s.until("the commit", func() bool { return s.top() == 2 })
	s.close()
	s.network.loses = nil
	first.databases, fullNode.databases = fullNode.databases, first.databases
	first.app.committed, fullNode.app.committed = fullNode.app.committed, first.app.committed
	s.checker.reported[first], s.checker.reported[fullNode] = 1, 2
	for _, m := range s.machines {
		m.inherit()
	}
	s.runFor(time.Second)
	s.slowDown(fullNode, 2*time.Second) // a round takes less than its answer
	s.startAll()
	s.offer()
	s.runFor(10 * time.Second)
	s.commit(1)
}

// One validator is faulty, and an honest one that is locked loses its whole home but for its signer.
func TestAnEmptyHomeIsNotAnInheritedOne(t *testing.T) {
	s := newScript(t, equal(4))
	reset, slow, liar := s.machines[1], s.machines[2], s.machines[3]
	s.startAll()
	s.hiddenCommit()
	liar.faulty, liar.signer.last = true, cmtproto.Vote{}
	for _, m := range []*machine{liar, reset} {
		m.loseLog()
		m.wipeDatabases()
		m.app.committed = appState{}
		set(&s.checker.reported, m, 0)
	}
	s.runFor(time.Second)
	s.keepApart()
	liar.start()
	s.runFor(2 * s.delay)
	s.network.block(func(from, _ *machine) bool { return from == slow })
	liar.submit(types.Tx("another block"))
	s.runFor(time.Minute)
	require.Zero(t, reset.signer.last.Round, "it signed %v", reset.signer.last)
}
