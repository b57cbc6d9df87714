package rounds

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

func TestAChosenLockIsTheCandidate(t *testing.T) {
	s := inRound(t, 1)
	s.agree(nil, testPolka(0, "A"), nil)
	require.False(t, s.NeedsCandidate())
	require.Equal(t, []Name{"A"}, s.round.claims.own)
}

func TestTheHighestChosenLockWins(t *testing.T) {
	s := inRound(t, 3)
	s.agree(testPolka(0, "A"), testPolka(2, "C"), testPolka(1, "B"))
	require.Equal(t, []Name{"C"}, s.round.claims.own)
}

func TestNothingIsSignedInARoundThatIsLeft(t *testing.T) {
	s := newSubject(t)
	s.vote("A")
	s.enter(1)
	s.hear(Prevote, 0, "A", 1, 2, 3)
	require.Equal(t, Request{Kind: Precommit}, s.last())
	require.Empty(t, s.Lock())
}

func TestALockOutlastsRoundsAndRestarts(t *testing.T) {
	s := newSubject(t)
	s.vote("A")
	s.hear(Prevote, 0, "A", 1, 2)
	require.Equal(t, Request{Kind: Precommit, Block: "A"}, s.last())
	for round := 1; round <= 3; round++ {
		require.Contains(t, s.kept, block("A"))
		s.restart()
		s.enter(round)
		lock := s.round.agreement.own.lock
		require.NotNil(t, lock)
		require.Equal(t, Name("A"), lock.block)
	}
}

func TestARoundIsGivenUpWhenAWitnessDissents(t *testing.T) {
	for name, dissent := range map[string]func(*subject){
		"two other claims":        func(s *subject) { s.claimed("B", 1); s.claimed("C", 2) },
		"a claim and a giving up": func(s *subject) { s.claimed("B", 1); s.givenUp(2, 2) },
		"second claims":           func(s *subject) { s.claimed("A", 1); s.claimed("B", 1); s.claimed("C", 2) },
	} {
		s := inRound(t, 1)
		s.propose("A")
		dissent(s)
		require.True(t, s.hasGivenUp(), name)
	}
}

func TestOneDissenterEndsNoRound(t *testing.T) {
	s := inRound(t, 1)
	s.propose("A")
	s.claimed("B", 3)
	s.claimed("C", 3)
	s.givenUp(9, 3)
	require.False(t, s.hasGivenUp())
}

func TestNoCandidateGivesTheRoundUpButStillVotes(t *testing.T) {
	s := inRound(t, 1)
	s.propose("")
	require.True(t, s.hasGivenUp())
	s.claimed("A", 1, 2)
	require.Equal(t, Request{Kind: Prevote, Round: 1, Block: "A"}, s.last())
}

func TestAWitnessesClaimIsEchoed(t *testing.T) {
	s := inRound(t, 1)
	s.propose("A")
	s.claimed("B", 1)
	require.Equal(t, []Name{"A"}, s.round.claims.own)
	s.claimed("B", 2)
	require.Equal(t, []Name{"A", "B"}, s.round.claims.own)
	require.Equal(t, Request{Kind: Prevote, Round: 1, Block: "B"}, s.last())
}

func TestASenderHasAtMostOneClaimForEachValidator(t *testing.T) {
	s := inRound(t, 1)
	for _, name := range []Name{"A", "B", "C", "D", "E"} {
		s.claimed(name, 1)
	}
	require.Len(t, s.round.claims.by, 4)
	require.Equal(t, []protocol.Fault{{Validator: 1, Kind: protocol.Equivocation}}, s.faults)
}

func TestWhatAWitnessHasGivenUpIsGivenUpEvenWhenIdle(t *testing.T) {
	s := newSubject(t)
	s.givenUp(9, 1)
	require.Zero(t, s.Position().GivenUp)
	s.givenUp(4, 2)
	require.Equal(t, Position{Opened: 4, GivenUp: 4}, s.Position())
}

func TestAPolkaIsPrevotedBeforeItIsPrecommitted(t *testing.T) {
	s := inRound(t, 1)
	s.hear(Prevote, 1, "A", 1, 2, 3)
	require.Equal(t, []Request{{Kind: Prevote, Round: 1, Block: "A"}, {Kind: Precommit, Round: 1, Block: "A"}}, s.signed[len(s.signed)-2:])
}

func TestARefusedPrecommitIsShownAgain(t *testing.T) {
	s := newSubject(t)
	accepting := false
	s.Machine.config.Accepts = func(Vote) bool { return accepting }
	s.hear(Precommit, 0, "A", 1, 2, 3)
	for range 2 {
		_, _, committed := s.Commit()
		require.False(t, committed)
		require.Len(t, s.waits, 1)
		wait := s.waits[0]
		s.waits = nil
		s.EndPatience(wait)
		s.settle()
		accepting = true
	}
	name, _, _ := s.Commit()
	require.Equal(t, Name("A"), name)
}

func TestAValidatorTakesPartInRoundZeroUntilAQuorumHasGivenItUp(t *testing.T) {
	s := newSubject(t)
	s.vote("A")
	s.EndPatience(s.waits[0])
	s.givenUp(1, 1)
	require.Equal(t, Position{Opened: 0, GivenUp: 1}, s.Position())
	s.hear(Prevote, 0, "A", 1, 2)
	require.Equal(t, Request{Kind: Precommit, Block: "A"}, s.last())
}

func TestRoundZeroIsGivenUpWhenNoPolkaIsPossible(t *testing.T) {
	s := newSubject(t)
	s.vote("A")
	s.hear(Prevote, 0, "B", 1)
	require.False(t, s.hasGivenUp())
	s.hear(Prevote, 0, "", 2)
	require.True(t, s.hasGivenUp())
}

func TestGivingUpAgainCoversTheRoundThatOthersMayBeIn(t *testing.T) {
	s := newSubject(t)
	s.GiveUp()
	require.Equal(t, 1, s.Position().GivenUp)
	s.GiveUp()
	require.Equal(t, 2, s.Position().GivenUp)
}

func TestPrecommitsOfTheRoundBeforeStillCommit(t *testing.T) {
	s := newSubject(t)
	s.hear(Precommit, 0, "A", 1)
	s.enter(1)
	s.hear(Precommit, 1, "A", 2, 3)
	_, _, committed := s.Commit()
	require.False(t, committed, "two rounds' precommits were added up")
	s.hear(Precommit, 0, "A", 2, 3)
	name, round, _ := s.Commit()
	require.Equal(t, Name("A"), name)
	require.Zero(t, round)
}

func TestOnlyASoundEntryIsEchoed(t *testing.T) {
	unsigned, thin := testPolka(0, "A"), testPolka(0, "A")
	unsigned.signatures[2], thin.voters = []byte(forged), quorum.SetOf(1, 2)
	for name, lock := range map[string]*polka{
		"a forged signature": unsigned, "no quorum": thin, "this round's": testPolka(1, "A"), "a block that is not held": testPolka(0, "lacking"),
	} {
		s := inRound(t, 1)
		s.lacks = "lacking"
		s.agree(nil, nil, lock)
		require.True(t, s.echoed(2), name)
		require.False(t, s.echoed(3), name)
	}
	s := inRound(t, 1)
	s.agree(nil, nil, testPolka(0, "A"))
	require.True(t, s.echoed(3))
	require.Subset(t, s.kept, []Item{block("A"), {Name: "theirs"}, {Name: "own"}})
}

func TestATrueLockDoesNotVouchForAnotherOfItsRound(t *testing.T) {
	unsigned := testPolka(0, "B")
	unsigned.signatures[2] = []byte(forged)
	s := inRound(t, 1)
	s.agree(nil, testPolka(0, "A"), unsigned)
	require.True(t, s.echoed(2))
	require.False(t, s.echoed(3))
}

func TestARestartSaysTheSameAndAChangeOfSessionKeepsTheClaims(t *testing.T) {
	s := inRound(t, 1)
	s.propose("A")
	said := slices.Clone(s.sent)
	s.restart()
	require.Equal(t, said, s.sent)
	require.False(t, s.NeedsCandidate())

	config := testConfig()
	config.Session[0]++
	s.Machine, s.sent = must(New(config, s.records)), nil
	s.settle()
	require.Len(t, s.sent, 2, "the claim, and a fresh entry for the new ACS")
	require.Equal(t, []Name{"A"}, s.round.claims.own)
}

func TestAFreshEntryKeepsTheLockThatTheRoundBeganWith(t *testing.T) {
	s := newSubject(t)
	s.hear(Prevote, 0, "A", 1, 2, 3)
	s.enter(1)
	s.hear(Prevote, 1, "B", 1, 2, 3)
	require.Equal(t, Name("B"), s.Lock())
	s.config.Session[0]++
	s.restart()
	require.Equal(t, Name("A"), s.round.agreement.own.lock.block, "others refuse a lock of the round itself")
}

func TestAnOutputOfLessThanAQuorumGivesNoCandidate(t *testing.T) {
	s := inRound(t, 1)
	s.Hold(Item{Name: "theirs"})
	s.noteOutput(acs.Output{Proposals: []acs.Proposal{{Proposer: 1, Value: entry{proposal: "theirs"}.encode()}}})
	s.advance()
	require.False(t, s.NeedsCandidate())
	require.True(t, s.hasGivenUp())
}
