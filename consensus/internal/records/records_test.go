package records_test

import (
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/consensus/internal/records"
)

func TestOnlyAHomeWithBlocksAndNoRecordsIsInherited(t *testing.T) {
	c, db := chaintest.New(t, 1), dbm.NewMemDB()
	open := func() *records.Records {
		r, err := records.Open(db, c.BlockStore, c.BlockStore.Height()+1)
		require.NoError(t, err)
		return r
	}
	require.False(t, open().Inherited())

	block := c.Block()
	c.BlockStore.SaveBlock(block.Block, block.Parts, c.Commit(block.ID, 0).ToCommit())
	require.True(t, open().Inherited())
	require.NoError(t, open().Claim(c.BlockStore))
	require.False(t, open().Inherited())
}

func TestAfterStateSyncHistoryStartsAtTheNextHeight(t *testing.T) {
	r, err := records.Open(dbm.NewMemDB(), chaintest.New(t, 1).BlockStore, 70)
	require.NoError(t, err)
	require.EqualValues(t, 70, r.History())
}

func TestEvidenceIsCommittedOnlyForLaterHeights(t *testing.T) {
	c := chaintest.New(t, 1)
	r, err := records.Open(dbm.NewMemDB(), c.BlockStore, 1)
	require.NoError(t, err)
	item := &types.DuplicateVoteEvidence{
		VoteA: c.Vote(cmtproto.PrevoteType, 0, 0, chaintest.BlockID(1)),
		VoteB: c.Vote(cmtproto.PrevoteType, 0, 0, chaintest.BlockID(2)),
	}
	require.NoError(t, r.Remember(5, []byte("decision"), types.EvidenceList{item}))
	// A crash may have come before block 5 was stored.
	for height, want := range map[int64]bool{5: false, 6: true} {
		committed, err := r.EvidenceCommitted(item, height)
		require.NoError(t, err)
		require.Equal(t, want, committed)
	}
}
