package voter

import (
	"slices"
	"testing"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/consensus/internal/report"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/rounds"
)

// following has prevoted the lead's block, and returns it.
func following(t *testing.T) (*subject, types.BlockID) {
	s := newSubject(t, rounds.ByLeader, 1)
	s.receive(s.lead, proposalOf("tx"))
	prevote, ok := s.said()[0].(message.Prevote)
	require.True(t, ok)
	return s, prevote.BlockID
}

func TestOnlyTheLeadProposes(t *testing.T) {
	for place := range 2 {
		s := newSubject(t, rounds.ByLeader, place)
		s.settle()
		require.Equal(t, place == 0, slices.ContainsFunc(s.said(), message.Proposes))
	}
}

func TestAnotherValidatorsProposalIsNotEvenRead(t *testing.T) {
	s := newSubject(t, rounds.ByLeader, 1)
	s.receive(s.others[1], message.Proposal{Manifest: []byte("malformed")})
	news, err := s.Receive(s.others[2], proposalOf("tx"))
	require.NoError(t, err)
	require.False(t, news, "its sender is charged for it")
	s.settle()
	require.Empty(t, s.signed)
	require.Empty(t, s.accused)
}

func TestALeadThatIsSilentOrRejectedCostsTheRound(t *testing.T) {
	s := newSubject(t, rounds.ByLeader, 1)
	s.settle()
	s.after(s.Pace.Waits.ForPolka(0) - 1)
	require.False(t, s.hasGivenUp())
	s.after(1)
	require.True(t, s.hasGivenUp())

	s = newSubject(t, rounds.ByLeader, 1)
	s.chain.ABCI.Rejects = func([][]byte) bool { return true }
	s.receive(s.lead, proposalOf("tx"))
	require.True(t, s.hasGivenUp())
	require.Empty(t, s.signed)
}

func TestBytesThatALeadOnlyNamesDoNotLengthenPatience(t *testing.T) {
	s := newSubject(t, rounds.ByLeader, 1)
	phantom := message.Manifest{Txs: []message.TxRef{{Size: 20 << 20}}}
	s.receive(s.lead, message.Proposal{Manifest: phantom.Encode()})
	s.after(s.Pace.Waits.ForPolka(100))
	require.True(t, s.hasGivenUp())
}

func TestALeadThatWasWaitedForHasMissedItsTurnThoughItIsGoneByTheCommit(t *testing.T) {
	s := newSubject(t, rounds.ByLeader, 1)
	s.settle()
	s.Peers.Remove(s.Peers.All()[0].Peer)
	require.False(t, s.Peers.Linked().Has(s.lead))
	require.True(t, s.noteTurn(s.chain.Block(), 1))
}

func TestAVoteIsLoggedBeforeItIsSignedAndAPrecommitWithItsBlock(t *testing.T) {
	s, id := following(t)
	s.prevoted(id, s.others[:2]...)
	require.Len(t, s.signed, 2)
	hasBlock := func(entry journal.Entry) bool { return entry.Kind == journal.Block }
	require.NotEmpty(t, s.loggedWhenSigned[0])
	require.True(t, slices.ContainsFunc(s.loggedWhenSigned[1], hasBlock))

	said := s.said()
	s.restart()
	s.settle()
	require.Equal(t, said, s.said())
	require.Equal(t, s.signed[1].BlockID, s.signed[2].BlockID)
	require.EqualValues(t, id.Hash, s.View(time.Second).Locked)
}

func TestJoiningAnAgreementAndGivingUpAreLoggedBeforeTheyAreSaid(t *testing.T) {
	s := newSubject(t, rounds.ByAgreement, 0)
	s.settle()
	require.NotEmpty(t, s.said())
	s.restart()
	s.settle()
	require.Empty(t, s.said())

	s = newSubject(t, rounds.ByLeader, 1)
	s.settle()
	s.after(time.Minute)
	s.said()
	s.restart()
	require.True(t, s.hasGivenUp())
}

func TestAPrevoteWithAFalseSignatureEndsTheLink(t *testing.T) {
	s, id := following(t)
	borrowed := prevoteOf(s.chain.Vote(cmtproto.PrevoteType, 0, s.others[0], id))
	_, err := s.Receive(s.others[1], borrowed)
	require.ErrorIs(t, err, types.ErrVoteInvalidSignature)

	s = newSubject(t, rounds.ByLeader, 1)
	_, err = s.Receive(s.others[0], message.ReturnedPrevote{Prevote: borrowed})
	require.ErrorIs(t, err, types.ErrVoteInvalidSignature)
}

func TestAPrevoteInALockIsVerifiedForItsRoundAndVoter(t *testing.T) {
	s := newSubject(t, rounds.ByLeader, 1)
	id := chaintest.BlockID(1)
	signature := prevoteOf(s.chain.Vote(cmtproto.PrevoteType, 2, 3, id)).Signature.Encode()
	require.True(t, s.votes.verifies(rounds.Vote{Round: 2, Voter: 3, Block: nameOf(id), Signature: signature}))
	require.False(t, s.votes.verifies(rounds.Vote{Round: 1, Voter: 3, Block: nameOf(id), Signature: signature}))
	require.False(t, s.votes.verifies(rounds.Vote{Round: 2, Voter: 2, Block: nameOf(id), Signature: signature}))
}

func TestAPrecommitThatIsStampedBeforeItsBlockDoesNotCount(t *testing.T) {
	s, id := following(t)
	s.chain.State.LastBlockTime = s.chain.State.LastBlockTime.Add(-time.Hour)
	for _, other := range s.others {
		vote := s.chain.Vote(cmtproto.PrecommitType, 0, other, id)
		s.height.Box.Keep(vote)
		s.HearPrecommit(vote)
	}
	_, _, decided := s.Decided()
	require.False(t, decided)
	require.Contains(t, s.accused, report.BadTime)
}

func TestAnInheritedHeightIsExcusedOnceAllValidatorsAreLevelAndNoPeerClaimsItsBlock(t *testing.T) {
	s := newSubject(t, rounds.ByLeader, 1)
	s.inherits = true
	s.restart()
	isExcused := func() bool {
		s.excuseInheritedHeight()
		return len(s.machine.Flush().Records) > 0
	}
	for _, p := range s.Peers.All() {
		require.NoError(t, p.SetStatus(message.Status{Height: 1}))
	}
	require.False(t, isExcused())

	fullNode := s.Peers.Add(&chaintest.Link{}, s.chain.Now)
	require.NoError(t, fullNode.SetStatus(message.Status{Height: 2}))
	for _, other := range s.others {
		s.HearStatus(other, message.Status{Height: 1})
	}
	require.False(t, isExcused())
	s.Peers.Remove(fullNode.Peer)
	require.True(t, isExcused())
}

func TestAValidatorOnANewLinkIsReturnedItsPrevoteOnce(t *testing.T) {
	s, id := following(t)
	s.prevoted(id, s.others[0])
	s.Greet(s.others[0])
	s.Greet(s.others[0])
	said := s.said()
	require.Len(t, said, 2)
	require.IsType(t, message.ReturnedPrevote{}, said[1])
}

func TestUnderAgreementAProposalPastItsShareOrASecondIsNamed(t *testing.T) {
	s := newSubject(t, rounds.ByAgreement, 1)
	large := message.Manifest{Txs: []message.TxRef{{Size: s.height.Limits.Manifest.Txs / 2}}}
	s.receive(s.lead, message.Proposal{Manifest: large.Encode()})
	require.Empty(t, s.accused)
	large.History++
	s.receive(s.others[1], message.Proposal{Manifest: large.Encode()})
	s.receive(s.lead, proposalOf("tx"))
	require.Equal(t, []string{report.BadProposal, report.TwoProposals}, s.accused)
}
