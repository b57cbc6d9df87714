package rounds

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func byAgreement(t *testing.T) *subject {
	config := testConfig()
	config.FirstRound = ByAgreement
	s := subjectWith(t, config)
	s.settle()
	return s
}

// patience is the wait in force before the round is given up.
func (s *subject) patience() (Wait, bool) {
	for _, wait := range slices.Backward(s.waits) {
		if wait.Reason == ForPolka || wait.Reason == ForAgreement {
			return wait, true
		}
	}
	return Wait{}, false
}

func (s *subject) losePatience() {
	wait, ok := s.patience()
	require.True(s.t, ok)
	s.EndPatience(wait)
	s.settle()
}

func TestRoundZeroByAgreementPrevotesItsCandidateAtOnce(t *testing.T) {
	s := byAgreement(t)
	require.False(t, s.NeedsVote())
	s.propose("A")
	require.Equal(t, []Request{{Kind: Prevote, Block: "A"}}, s.signed)
	require.Empty(t, s.round.claims.own)
}

func TestNothingOfRoundZerosAgreementIsRecordedButHavingJoined(t *testing.T) {
	s := byAgreement(t)
	require.NotEmpty(t, s.sent)
	s.agree(nil, nil, nil)
	require.Equal(t, [][]byte{{recordJoined, 0}}, s.records)
	require.Empty(t, s.kept)
}

func TestAValidatorThatRestartsInRoundZerosAgreementGivesItUpAndStillVotes(t *testing.T) {
	s := byAgreement(t)
	s.restart()
	require.True(t, s.hasGivenUp())
	s.agree(nil, nil, nil)
	require.Empty(t, s.sent)
	s.hear(Prevote, 0, "A", 1, 2)
	require.Equal(t, Request{Kind: Precommit, Block: "A"}, s.last())
}

func TestNoCandidateAndNoVoteGiveRoundZeroUp(t *testing.T) {
	s := byAgreement(t)
	s.propose("")
	require.True(t, s.hasGivenUp())

	s = newSubject(t)
	s.vote("")
	require.True(t, s.hasGivenUp())
}

func TestAWitnessOfPrevotesIsFollowedIfTheBlockIsApproved(t *testing.T) {
	for _, approved := range []bool{true, false} {
		config := testConfig()
		config.Approves = func(Name) bool { return approved }
		s := subjectWith(t, config)
		s.hear(Prevote, 0, "A", 1)
		require.Empty(t, s.signed)
		s.hear(Prevote, 0, "A", 2)
		require.Equal(t, approved, len(s.signed) > 0)
	}
}

func TestPatienceStartsOnceABlockIsDueAndAgainAtEachStep(t *testing.T) {
	s := newSubject(t)
	s.givenUp(1, 3)
	_, waits := s.patience()
	require.False(t, waits)

	s.Start()
	s.settle()
	first, _ := s.patience()
	s.vote("A")
	s.EndPatience(first)
	require.False(t, s.hasGivenUp())
	s.losePatience()
	require.True(t, s.hasGivenUp())
}

func TestPatienceWithAnAgreementIsLongUntilAnybodyDissents(t *testing.T) {
	for name, dissent := range map[string]func(*subject){
		"gives up":               func(s *subject) { s.givenUp(1, 3) },
		"prevotes another block": func(s *subject) { s.hear(Prevote, 0, "B", 3) },
	} {
		s := byAgreement(t)
		s.propose("A")
		wait, _ := s.patience()
		require.Equal(t, ForAgreement, wait.Reason)
		dissent(s)
		wait, _ = s.patience()
		require.Equal(t, ForPolka, wait.Reason, name)
		require.False(t, s.hasGivenUp(), name)
	}
}

func TestNoPatienceEndsALaterRound(t *testing.T) {
	s := inRound(t, 1)
	s.givenUp(2, 3)
	s.propose("A")
	_, waits := s.patience()
	require.False(t, waits)
}
