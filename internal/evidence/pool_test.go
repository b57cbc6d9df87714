package evidence

import (
	"testing"
	"testing/synctest"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/evidence"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/linktest"
)

// variant changes only what no signature covers.
func variant(item types.Evidence, number, padding int) types.Evidence {
	double := *item.(*types.DuplicateVoteEvidence)
	double.VoteA = double.VoteA.Copy()
	double.VoteA.ValidatorIndex = int32(number)
	double.VoteA.Extension, double.VoteA.ExtensionSignature = make([]byte, padding), []byte{byte(number)}
	return &double
}

func (c chain) commit(p *Pool, height int64, items ...types.Evidence) {
	state, _ := c.Load()
	state.LastBlockHeight = height
	state.LastValidators, _ = c.LoadValidators(height)
	p.Update(state, items)
}

func proposable(p *Pool) []types.Evidence {
	items, _ := p.PendingEvidence(types.DefaultEvidenceParams().MaxBytes)
	return items
}

func storedBytes(t *testing.T, db dbm.DB) (bytes int) {
	items, err := db.Iterator(nil, nil)
	require.NoError(t, err)
	defer items.Close()
	for ; items.Valid(); items.Next() {
		bytes += len(items.Value())
	}
	return bytes
}

// quiet is a peer that answers nothing.
type quiet struct{}

func (quiet) PeerUp(link.Peer)                     {}
func (quiet) PeerDown(link.Peer)                   {}
func (quiet) FrameLimit(link.Peer, link.Lane) int  { return maxFrameBytes }
func (quiet) Receive(link.Peer, link.Lane, []byte) {}

func TestPaddedCopiesOfOneOffenceAreOneSmallItem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := chain{signer: types.NewMockPV(), height: 9}
		node, neighbour := c.node(t), c.node(t)
		linktest.Join(t, node, neighbour, "neighbour")
		toNode, _ := linktest.Join(t, quiet{}, node, "node")
		item, _ := doubleVote(t, c.signer, 2)
		for i := range 5 {
			toNode.Send(link.Evidence, frameOf(t, variant(item, i, 3<<20)))
			require.NoError(t, node.pool.AddEvidence(variant(item, 10+i, 3<<20)), "as the RPC adds it")
			require.NoError(t, node.pool.CheckEvidence(types.EvidenceList{variant(item, 20+i, 1<<19)}), "as in a proposal")
		}
		next, _ := doubleVote(t, c.signer, 5)
		require.NoError(t, node.pool.AddEvidence(next))
		time.Sleep(10 * roundInterval)
		for _, pool := range []*Pool{node.pool, neighbour.pool} {
			require.Len(t, proposable(pool), 2)
			require.Less(t, storedBytes(t, pool.db), 2<<10)
		}
	})
}

func TestACommittedOffenceDoesNotComeBackInAnotherForm(t *testing.T) {
	c, db := chain{signer: types.NewMockPV(), height: 9}, dbm.NewMemDB()
	pool := c.open(t, db)
	item, _ := doubleVote(t, c.signer, 2)
	require.NoError(t, pool.AddEvidence(variant(item, 1, 0)))
	c.commit(pool, 10, item)
	require.Empty(t, proposable(pool))

	pool = c.open(t, db)
	inAnotherRound, _ := doubleVote(t, c.signer, 2)
	for _, again := range []types.Evidence{item, variant(item, 2, 0), inAnotherRound} {
		require.NoError(t, pool.AddEvidence(again))
	}
	require.Empty(t, proposable(pool))
	require.ErrorContains(t, pool.CheckEvidence(types.EvidenceList{item}), "already committed")
}

func TestAValidatorCannotBuryAnothersOffenceUnderItsOwn(t *testing.T) {
	second := types.NewMockPV()
	c := chain{signer: types.NewMockPV(), other: second.ExtractIntoValidator(10), height: 99}
	pool := c.open(t, dbm.NewMemDB())
	add := func(signer types.MockPV, height int64) error {
		item, _ := doubleVote(t, signer, height)
		item.(*types.DuplicateVoteEvidence).TotalVotingPower = 20
		return pool.AddEvidence(item)
	}
	for height := range int64(maxPerAccused) {
		require.NoError(t, add(c.signer, 1+height))
	}
	require.ErrorIs(t, add(c.signer, 50), errFull)
	require.NoError(t, add(second, 50))
	c.commit(pool, 100, proposable(pool)[0])
	require.NoError(t, add(c.signer, 50))
}

func TestWhatCometBFTsPoolStoredOpensUnderTheseRules(t *testing.T) {
	c, db := chain{signer: types.NewMockPV(), height: 9}, dbm.NewMemDB()
	old, err := evidence.NewPool(db, c, c)
	require.NoError(t, err)
	padded, _ := doubleVote(t, c.signer, 2)
	plain, _ := doubleVote(t, c.signer, 5)
	for _, item := range []types.Evidence{variant(padded, 1, 2<<20), variant(padded, 2, 2<<20), plain} {
		require.NoError(t, old.AddEvidence(item))
	}
	for range 2 {
		items, size := c.open(t, db).PendingEvidence(-1)
		require.Len(t, items, 2)
		require.Equal(t, (&types.EvidenceData{Evidence: items}).ByteSize(), size)
		require.Less(t, storedBytes(t, db), 2<<10)
	}
}

func TestReportedVotesBecomeOneItemAndExpire(t *testing.T) {
	c := chain{signer: types.NewMockPV(), height: 9}
	pool := c.open(t, dbm.NewMemDB())
	for i, height := range []int64{9, 10, 10, 11} {
		item, _ := doubleVote(t, c.signer, height)
		double := variant(item, i, 1<<20).(*types.DuplicateVoteEvidence)
		pool.ReportConflictingVotes(double.VoteA, double.VoteB)
	}
	c.commit(pool, 10)
	require.Len(t, proposable(pool), 2)
	c.commit(pool, 11)
	require.Len(t, proposable(pool), 3)
	require.NoError(t, pool.CheckEvidence(proposable(pool)))

	state, _ := c.Load()
	state.LastBlockHeight, state.LastBlockTime = 1_000_000, blockTime.AddDate(1, 0, 0)
	pool.Update(state, nil)
	require.Empty(t, proposable(pool))
	require.Zero(t, storedBytes(t, pool.db))
}
