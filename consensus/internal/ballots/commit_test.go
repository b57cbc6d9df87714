package ballots_test

import (
	"testing"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/internal/message"
)

var decided, other = chaintest.BlockID(1), chaintest.BlockID(2)

func TestAKnownSignatureUnderAnotherTimeIsRefused(t *testing.T) {
	c := chaintest.New(t, 1)
	box, commit := c.Height().Box, c.Commit(decided, 0)
	box.Keep(commit.GetExtendedVote(0))
	commit.ExtendedSignatures[0].Timestamp = c.Now.AddDate(100, 0, 0)
	require.ErrorIs(t, box.VerifyCommit(commit, false), types.ErrVoteInvalidSignature)
}

func TestACommitNeedsAQuorum(t *testing.T) {
	c := chaintest.New(t, 1, 1, 1, 1)
	require.NoError(t, c.Height().Box.VerifyCommit(c.Commit(decided, 0, 1, 2), false))
	require.ErrorContains(t, c.Height().Box.VerifyCommit(c.Commit(decided, 0, 1), false), "too little")
}

func TestARivalCommitMustBeForTheSameBlockAndAfterIt(t *testing.T) {
	c := chaintest.New(t, 1, 1, 1, 1)
	rival := func(id types.BlockID, blockTime time.Time) error {
		own := c.Height().Box.Complete(c.Commit(decided), blockTime)
		_, err := own.Rival(message.EncodeCommit(c.Commit(id, 1, 2, 3)), false)
		return err
	}
	require.NoError(t, rival(decided, c.Now))
	require.ErrorContains(t, rival(other, c.Now), "another block")
	require.ErrorContains(t, rival(decided, c.Now.Add(time.Hour)), "not after its block")
}

func TestALatePrecommitCountsOnlyForItsOwnRoundAndBlockAndInTime(t *testing.T) {
	c := chaintest.New(t, 1)
	precommit := func(round int32, id types.BlockID) *types.Vote { return c.Vote(cmtproto.PrecommitType, round, 0, id) }
	box := c.Height().Box
	require.False(t, box.Complete(box.Empty(1, decided), c.Now.Add(time.Hour)).Add(precommit(1, decided)))

	commit := box.Complete(box.Empty(1, decided), c.Now)
	require.False(t, commit.Add(precommit(0, decided)))
	require.False(t, commit.Add(precommit(1, other)))
	require.True(t, commit.Add(precommit(1, decided)))
}
