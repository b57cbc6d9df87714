package enginesim

import (
	"slices"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
	tags "github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
)

func TestEachTrickIsSurvivedAndNamed(t *testing.T) {
	for name, c := range map[string]struct {
		tricks trick
		named  string
	}{
		"garbling":         {garbling, "malformed"},
		"withholding":      {withholding, ""},
		"forged proposals": {forgedProposals | poisoning, "invalid_proposal"},
		"bad stamps":       {badStamps, "precommit_before_block"},
		"double signing":   {doubleSigning, "double_sign"},
		"bad extensions":   {badExtensions, "rejected_extension"},
		"replaying":        {replaying, ""},
		"flooding":         {flooding, "equivocation"},
	} {
		t.Run(name, func(t *testing.T) {
			setup := equal(4)
			setup.jitter = setup.delay / 2
			setup.params.ABCI.VoteExtensionsEnableHeight = 1
			setup.params.Evidence.MaxAgeNumBlocks, setup.params.Evidence.MaxAgeDuration = 8, time.Millisecond
			s := newScript(t, setup)
			liar := s.machines[3]
			s.corrupt(liar, c.tricks, 1)
			// The liar is the quickest, so that what it says is in every quorum.
			s.network.slowness = func(from, to *machine) time.Duration {
				if from == liar || to == liar {
					return 0
				}
				return s.delay
			}
			s.startAll()
			s.commit(40)
			if c.named != "" {
				require.Positive(t, s.checker.accusations[c.named], "%v", s.checker.accusations)
			}
			for height := range s.top() {
				for _, signature := range s.machines[0].blocks.LoadBlockExtendedCommit(height + 1).ExtendedSignatures {
					require.NotEqual(t, poisonPrefix, signature.Extension)
				}
			}
			if c.tricks&(doubleSigning|forgedProposals) != 0 {
				require.Positive(t, s.checker.stats.Evidence)
			}
		})
	}
}

func TestCatchingUpPastALiar(t *testing.T) {
	setup := equal(4)
	setup.fullNodes = 1
	s := started(t, setup)
	s.corrupt(s.machines[3], falseBlocks, 1)
	for range 12 {
		s.machines[4].crash()
		s.commit(3)
		s.machines[4].start()
		s.commit(1)
	}
	require.Positive(t, s.checker.stats.Drops)
}

func TestTwinsDoNotStopTheOthers(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		s := newScript(t, equal(4))
		first := s.machines[3]
		second := s.addMachine(first.key)
		first.faulty, second.faulty = true, true
		s.network.block(func(from, to *machine) bool {
			apart := func(twin, other *machine) bool { return twin.faulty && (twin == first) != (other.id == 0) }
			return apart(from, to) || apart(to, from)
		})
		s.startAll()
		for range 20 {
			s.offer(first)
			s.offer(second)
			key := s.offer().Key()
			s.until("a commit", func() bool { return s.checker.txHeights[key] > 0 })
		}
		require.Positive(t, first.height(), "a twin took no part")
		require.Positive(t, second.height(), "a twin took no part")
	})
}

// A fork is the proof that the checker can see one.
func TestTwinsWithHalfThePowerFork(t *testing.T) {
	w := newWorld(1, equal(4), nil)
	defer w.close()
	w.checker.lenient = true
	for _, m := range w.machines[2:4] {
		m.faulty, w.addMachine(m.key).faulty = true, true
	}
	left := func(m *machine) bool { return m.id == 0 || m.id == 2 || m.id == 3 }
	w.network.block(func(from, to *machine) bool { return left(from) != left(to) })
	w.startAll()
	for _, m := range w.machines {
		if left(m) {
			m.submit([]byte("only on the left"))
		}
	}
	w.runFor(time.Minute)
	require.ErrorContains(t, w.checker.violation, "forked")
}

func TestAStateSyncedValidatorFollowsTheOthersOnOldEvidence(t *testing.T) {
	eachFirstRound(t, func(t *testing.T, equal func(int) setup) {
		for name, tricks := range map[string]trick{"a quorum can judge it": 0, "its vote is needed": abstaining} {
			t.Run(name, func(t *testing.T) {
				s := started(t, equal(4))
				s.commit(10)
				joiner, culprit := s.machines[2], s.machines[3]
				require.NoError(t, joiner.resync(s.machines[0]))
				s.commit(5)
				s.rejoins(joiner)
				s.corrupt(culprit, 0, 1)
				for _, m := range []*machine{s.machines[0], s.machines[1], culprit} {
					require.NoError(t, m.evidence.AddEvidence(culprit.adversary.doubleVote(3)))
				}
				culprit.adversary.tricks = tricks
				for height := s.top() + 8; s.checker.stats.Evidence == 0; s.commit(1) {
					require.Less(t, s.top(), height)
				}
				require.Zero(t, s.lastDecision().CommitRound)
				require.True(t, joiner.hasPrecommitted(s.top()))
			})
		}
	})
}

// linkFrom finds one machine's link to another.
func (s *script) linkFrom(from, to *machine) *end {
	var found *end
	s.until("a link", func() bool {
		at := slices.IndexFunc(s.network.ends, func(e *end) bool { return e.home == from && e.remote == to && !e.down })
		if at >= 0 {
			found = s.network.ends[at]
		}
		return at >= 0
	})
	return found
}

func TestBadFramesDropTheLinkWithAReason(t *testing.T) {
	s := started(t, equal(4))
	liar, target := s.machines[3], s.machines[0]
	liar.faulty = true
	early := message.Encode(message.Batch{Height: 3, Items: []message.Item{message.Agreement(make([]byte, 600_000))}})
	for reason, frames := range map[string][][]byte{
		"unknown kind of frame":   {{0xff}},
		"cut short":               {{}},
		"bytes after the end":     {append(message.Encode(message.WantBlocks{From: 1, Count: 1}), 0)},
		"announced room for":      {message.Encode(message.Batch{Height: 1000})},
		"more than this node has": {early, early},
		"bodies that nobody":      {message.Encode(message.Bodies{})},
		"before it had an answer": slices.Repeat([][]byte{message.Encode(message.WantBodies{Height: 2})}, 2),
		"blocks that nobody":      {message.Encode(message.Blocks{})},
		"announced height 1":      {message.Encode(message.Status{Height: 2}), message.Encode(message.Status{Height: 1})},
		"announced round 0":       {message.Encode(message.Status{Height: 2, Round: 1}), message.Encode(message.Status{Height: 2})},
	} {
		e := s.linkFrom(liar, target)
		for _, frame := range frames {
			e.transmit(link.Bulk, frame)
		}
		s.until("the drop", func() bool { return e.down })
		require.ErrorContains(t, s.checker.lastDrop, reason)
		require.EqualValues(t, 1, s.top())
	}
	s.commit(2)
}

func TestMessagesFromANonValidatorAreIgnoredWithAWarning(t *testing.T) {
	setup := equal(4)
	setup.fullNodes = 1
	s := started(t, setup)
	stranger := s.machines[4]
	stranger.faulty = true
	s.linkFrom(stranger, s.machines[0]).transmit(link.Votes, message.Encode(message.Batch{Height: 2, Items: []message.Item{message.Agreement{1}}}))
	s.commit(1)
	require.True(t, s.warned("has not proved to be a validator"))
}

func TestAFloodDoesNotGrowTheLog(t *testing.T) {
	setup := under(byLeader, equal(4))
	setup.config.EarlyRounds = 0
	s := newScript(t, setup)
	liar, target := s.machines[3], s.machines[0]
	s.corrupt(liar, 0, 1)
	s.network.loses = func(_ *end, round int32, _ part) bool { return round == 0 }
	s.startAll()
	s.until("the round that logs its ACS", func() bool { return target.signer.nextRound(1) == 1 })
	liar.adversary.heard = nil
	s.runFor(3 * s.delay)
	s.network.block(func(from, _ *machine) bool { return from == s.machines[1] || from == s.machines[2] })
	var samples []message.Batch
	for _, frame := range liar.adversary.heard {
		if batch, ok := must(message.Decode(frame)).(message.Batch); ok && batch.Round == 1 {
			samples = append(samples, batch)
		}
	}
	e, sent := s.linkFrom(liar, target), 0
	for sent < 8<<20 {
		liar.adversary.flood(func(m message.Message) {
			batch, _ := m.(message.Batch)
			batch.Height = 1
			frame := message.Encode(batch)
			sent += len(frame)
			e.transmit(link.Bulk, frame)
		}, pick(s.world, samples...))
		s.runFor(time.Millisecond)
	}
	require.False(t, e.down)
	s.network.block(nil)
	s.commit(1)
	require.Less(t, target.log.written, 1<<20, "after a flood of %d bytes", sent)
}

func TestAnEntryWhoseLockHasFalseSignaturesIsNamed(t *testing.T) {
	for _, locked := range []bool{false, true} {
		s := newScript(t, under(byLeader, equal(4)))
		liar, target := s.machines[3], s.machines[0]
		s.corrupt(liar, 0, 1)
		liar.adversary.mute = true
		s.network.loses = func(_ *end, round int32, _ part) bool { return round == 0 }
		s.startAll()
		s.until("round 1", func() bool { return target.signer.nextRound(1) == 1 })
		s.runFor(s.delay / 2)
		status, _ := must(message.Decode(liar.adversary.heard[0])).(message.Status)
		index, _ := must(target.states.LoadValidators(1)).GetByAddress(liar.address)

		hash := make([]byte, 32)
		entry := wire.Writer{0, tags.SubsetProposal, tags.CastSend}
		entry.Int(int(index))
		entry.Bytes(hash)
		if locked {
			entry.Int(0)
			parts := types.PartSetHeader{Total: 1, Hash: hash}
			entry.Bytes(message.EncodeBlockID(types.BlockID{Hash: hash, PartSetHeader: parts}))
			entry.Bytes(quorum.Below(3).Bytes())
			for range 3 {
				entry.Bytes(message.StampedSignature{Timestamp: genesisTime, Signature: make([]byte, 64)}.Encode())
			}
		}
		batch := message.Batch{Height: 1, Session: status.Session, Round: 1, Items: []message.Item{message.Agreement(entry)}}
		s.linkFrom(liar, target).transmit(link.Votes, message.Encode(batch))
		s.runFor(2 * s.delay)
		require.Equal(t, locked, s.checker.accusations["malformed"] > 0)
	}
}
