package application_test

import (
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/chaintest"
)

func TestTheDecidedBlockIsTheLastThatTheApplicationWasShown(t *testing.T) {
	c := chaintest.New(t, 1)
	app, h := c.App(), c.Height()
	decided, other := c.Block().Block, c.Block(types.Tx("other")).Block
	process := func(block *types.Block) {
		_, err := app.Process(h, block)
		require.NoError(t, err)
	}
	shownBySettling := func() int {
		before := len(c.ABCI.Processed)
		require.NoError(t, app.Settle(h, decided))
		return len(c.ABCI.Processed) - before
	}

	process(decided)
	require.Zero(t, shownBySettling())
	process(decided)
	process(other)
	require.Equal(t, 1, shownBySettling())
	process(decided)
	_, _, err := app.Prepare(h, nil, types.EvidenceData{}, c.Now)
	require.NoError(t, err)
	require.Equal(t, 1, shownBySettling())
}

func TestAnApplicationThatChangesAListIsRememberedForIt(t *testing.T) {
	c := chaintest.New(t, 1)
	app, h := c.App(), c.Height()
	c.ABCI.Prepare = func(request *abci.RequestPrepareProposal) [][]byte {
		request.Txs[0], request.Txs[1] = request.Txs[1], request.Txs[0] // in place
		return request.Txs
	}
	_, unchanged, err := app.Prepare(h, [][]byte{{1}, {2}}, types.EvidenceData{}, c.Now)
	require.NoError(t, err)
	require.False(t, unchanged)
	require.True(t, app.Alters(h))
}

func TestFurtherCallsDoNotLengthenTheApplicationsTime(t *testing.T) {
	c := chaintest.New(t, 1)
	app, h := c.App(), c.Height()
	c.ABCI.Rejects = func([][]byte) bool {
		c.Now = c.Now.Add(time.Second)
		return true
	}
	for range 5 {
		_, err := app.Process(h, c.Block().Block)
		require.NoError(t, err)
	}
	require.Equal(t, time.Second, app.HeightTime())
}

func TestAPanicOfTheApplicationIsAnError(t *testing.T) {
	c := chaintest.New(t, 1)
	c.ABCI.Finalize = func() { panic("out of gas") }
	_, err := c.App().Execute(c.Height(), c.Block())
	require.ErrorContains(t, err, "out of gas")
}

func TestABlockOfAnotherStateIsInvalid(t *testing.T) {
	c := chaintest.New(t, 1)
	block := c.Block().Block
	require.NoError(t, c.App().Validate(c.Height(), block))
	c.State.AppHash = []byte("other")
	require.Error(t, c.App().Validate(c.Height(), block))
}

func TestEvidenceFromBeforeThisNodesHistoryIsNotJudged(t *testing.T) {
	c := chaintest.New(t, 1)
	old := &types.DuplicateVoteEvidence{VoteA: &types.Vote{Height: 0}}
	require.ErrorIs(t, c.App().CheckEvidence(c.Height(), types.EvidenceList{old}), assembly.ErrNoHistory)
}

func TestEvidenceThatIsCommittedOrHasExpiredIsRefusedWhateverThePoolSays(t *testing.T) {
	c := chaintest.New(t, 1)
	vote := func(block byte) *types.Vote { return c.Vote(cmtproto.PrevoteType, 0, 0, chaintest.BlockID(block)) }
	list := types.EvidenceList{&types.DuplicateVoteEvidence{VoteA: vote(1), VoteB: vote(2), Timestamp: c.Now}}
	c.State.LastBlockHeight = 5
	require.NoError(t, c.App().CheckEvidence(c.Height(), list))
	require.NoError(t, c.Records.Remember(5, []byte("decision"), list))
	require.ErrorContains(t, c.App().CheckEvidence(c.Height(), list), "already committed")

	c.State.LastBlockHeight, c.State.LastBlockTime = 1e9, c.Now.AddDate(1, 0, 0)
	require.ErrorContains(t, c.App().CheckEvidence(c.Height(), list), "expired")
}
