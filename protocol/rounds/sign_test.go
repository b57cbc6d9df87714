package rounds

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func refusing(refused ...Request) func(Request) bool {
	return func(request Request) bool {
		for _, r := range refused {
			if r.Kind == request.Kind && r.Round == request.Round && r.Block == request.Block {
				return true
			}
		}
		return false
	}
}

func TestEachRoundThatIsLeftOrSkippedHasAPrecommit(t *testing.T) {
	s := newSubject(t)
	s.hear(Prevote, 0, "A", 1, 2, 3)
	s.enter(3)
	require.Equal(t, []Request{
		{Kind: Prevote, Block: "A"}, {Kind: Precommit, Block: "A"}, {Kind: Precommit, Round: 1}, {Kind: Precommit, Round: 2},
	}, s.signed)
	require.Equal(t, 3, s.Round())
}

func TestAPrevoteThatIsSignedDoesNotLeaveARound(t *testing.T) {
	s := newSubject(t)
	s.refuses = refusing(Request{Kind: Precommit})
	s.vote("A")
	s.enter(1)
	require.Zero(t, s.Round())
}

func TestNorDoesOneThatIsSignedOnceAQuorumHasGivenUp(t *testing.T) {
	s := newSubject(t)
	s.refuses = refusing(Request{Kind: Precommit})
	s.Hold(block("A"))
	s.Vote("A")
	for _, other := range []int{1, 2, 3} {
		s.HearGivenUp(other, 1)
	}
	s.settle()
	require.Equal(t, Request{Kind: Prevote, Block: "A"}, s.last())
	require.Zero(t, s.Round())
}

func TestAfterARestartTheLoggedPrecommitIsSignedAgainBeforeLeaving(t *testing.T) {
	s := newSubject(t)
	s.hear(Prevote, 0, "A", 1, 2, 3)
	s.refuses = refuseAll
	s.restart()
	s.enter(1)
	require.Zero(t, s.Round())
}

func TestAValidatorStopsAtTheRoundWhoseLockItHasLost(t *testing.T) {
	s := newSubject(t)
	s.refuses = refusing(Request{Kind: Precommit, Round: 2})
	s.enter(5)
	require.Equal(t, 2, s.Round())
	require.Zero(t, s.Position().Opened)
	require.False(t, s.NeedsProposal())
}

func TestARefusedPrecommitKeepsItsLockAndGivesWayToNil(t *testing.T) {
	s := newSubject(t)
	s.refuses = refusing(Request{Kind: Precommit, Block: "B"})
	s.vote("A")
	s.hear(Prevote, 0, "B", 1, 2, 3)
	s.enter(1)
	require.Equal(t, Request{Kind: Precommit}, s.last())
	require.Equal(t, 1, s.Round())
	require.Equal(t, Name("B"), s.round.agreement.own.lock.block)
}

func TestANodeWhoseSignerHasPrecommittedForAnotherTakesTheLockFromThePolka(t *testing.T) {
	s := newSubject(t)
	s.refuses = refusing(Request{Kind: Prevote, Block: "A"}, Request{Kind: Precommit})
	s.hear(Prevote, 0, "A", 1, 2, 3)
	s.enter(1)
	s.settle()
	require.Equal(t, []Request{{Kind: Precommit, Block: "A"}}, s.signed)
	require.Equal(t, Name("A"), s.round.agreement.own.lock.block)
}

func TestAnExcusedValidatorGivesUpAndLeavesTheRoundsThatItsSignerRefuses(t *testing.T) {
	s := newSubject(t)
	s.refuses = func(request Request) bool { return request.Round < 5 }
	s.enter(4)
	require.Zero(t, s.Round())
	s.Excuse()
	s.settle()
	require.Equal(t, Position{Opened: 4, GivenUp: 4}, s.Position())
	s.claimed("A", 1, 2)
	require.True(t, s.hasGivenUp())
}

func TestAtAnExcusedHeightPatienceEndsAFewRoundsThatOneHasGivenUp(t *testing.T) {
	s := newSubject(t)
	s.Excuse()
	s.enter(1)
	_, waits := s.patience()
	require.False(t, waits)
	s.givenUp(100, 3)
	for round := 1; round <= maxImpatientRounds; round++ {
		s.losePatience()
		s.givenUp(round+1, 1)
		require.Equal(t, round+1, s.Round())
	}
	_, waits = s.patience()
	require.False(t, waits, "liveness must not depend on its length")
}
