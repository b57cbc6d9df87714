package proposing

import (
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/chaintest"
	"github.com/oortbft/oort/internal/message"
)

var shareOfTwo = message.ManifestLimits{Txs: 12, Entries: 10}

func newProposer(t *testing.T, schedule Schedule, txs ...string) (*Proposer, *chaintest.Chain) {
	c := chaintest.New(t, 1)
	for _, tx := range txs {
		c.Pool.Txs = append(c.Pool.Txs, types.Tx(tx))
	}
	return New(schedule, c.Pool, c.App(), c.Clock), c
}

// afterABlock is a height whose last block has just been committed.
func afterABlock(c *chaintest.Chain) *chain.Height {
	h := c.Height()
	h.Last = &chain.Last{Commit: h.Box.Complete(c.Commit(chaintest.BlockID(1), 0), c.Now), CommittedAt: c.Now}
	return h
}

func TestAShareIsShownWithTheWholeBlocksRoom(t *testing.T) {
	p, c := newProposer(t, Schedule{}, "tx 1", "tx 2", "tx 3")
	h := c.Height()
	c.ABCI.Prepare = func(request *abci.RequestPrepareProposal) [][]byte {
		require.Equal(t, h.Limits.Data, request.MaxTxBytes)
		return request.Txs
	}
	manifest, txs, err := p.Propose(h, shareOfTwo)
	require.NoError(t, err)
	require.Equal(t, c.Pool.Txs[:2].ToSliceOfBytes(), txs)
	require.Equal(t, 1, manifest.Awaited)
	require.False(t, manifest.Unlisted)
}

func TestAnAnswerPastTheShareIsNotListed(t *testing.T) {
	p, c := newProposer(t, Schedule{}, "tx 1")
	c.ABCI.Prepare = func(request *abci.RequestPrepareProposal) [][]byte {
		return append(request.Txs, []byte("vote extensions"))
	}
	manifest, txs, err := p.Propose(c.Height(), shareOfTwo)
	require.NoError(t, err)
	require.True(t, manifest.Unlisted)
	require.Empty(t, txs)
	require.True(t, p.IsDue(afterABlock(c), Others{}), "the transaction is still a reason for a block")
}

func TestAnAnswerPastTheBlockIsAnError(t *testing.T) {
	p, c := newProposer(t, Schedule{})
	c.State.ConsensusParams.Block.MaxBytes = 5000
	c.ABCI.Prepare = func(*abci.RequestPrepareProposal) [][]byte { return [][]byte{make([]byte, 5000)} }
	h := c.Height()
	_, _, err := p.Propose(h, h.Limits.Manifest)
	require.ErrorContains(t, err, "max_tx_bytes")
}

func TestWhenABlockIsDue(t *testing.T) {
	const never = time.Duration(-1)
	for name, c := range map[string]struct {
		schedule Schedule
		txs      []string
		others   Others
		after    time.Duration
	}{
		"an idle chain":          {after: never},
		"a transaction":          {txs: []string{"tx"}},
		"with timeout_commit":    {txs: []string{"tx"}, schedule: Schedule{MinBlockInterval: time.Minute}, after: time.Minute},
		"all have precommitted":  {txs: []string{"tx"}, schedule: Schedule{MinBlockInterval: time.Minute, SkipMinBlockInterval: true}},
		"a witness has proposed": {others: Others{Need: true}},
		"another's transaction":  {others: Others{HaveTxs: true}},
		"anybody has started":    {others: Others{Started: true}, after: time.Second},
		"empty blocks":           {schedule: Schedule{CreateEmptyBlocks: true}, after: time.Second},
		"at an interval":         {schedule: Schedule{EmptyBlocksInterval: time.Hour}, after: time.Hour},
	} {
		p, chain := newProposer(t, c.schedule, c.txs...)
		after := time.Duration(0)
		if !p.IsDue(afterABlock(chain), c.others) {
			after = max(never, chain.Clock.TakeWake().Sub(chain.Now))
		}
		require.Equal(t, c.after, after, name)
	}
}

func TestTransactionsThatNoBlockTakesStopBeingAReason(t *testing.T) {
	p, c := newProposer(t, Schedule{}, "stuck")
	blocks := 0
	for ; p.IsDue(afterABlock(c), Others{}); blocks++ {
		p.Learn(c.Block().Block, nil)
	}
	require.Equal(t, maxBarren, blocks)
	c.Pool.Txs = append(c.Pool.Txs, types.Tx("new"))
	require.True(t, p.IsDue(afterABlock(c), Others{}))
}

func TestWhatTheApplicationLeavesOutIsNoReason(t *testing.T) {
	p, c := newProposer(t, Schedule{}, "stuck")
	c.ABCI.Prepare = func(*abci.RequestPrepareProposal) [][]byte { return [][]byte{[]byte("injected")} }
	h := c.Height()
	manifest, _, err := p.Propose(h, h.Limits.Manifest)
	require.NoError(t, err)
	require.Zero(t, manifest.Awaited)
	require.False(t, p.IsDue(afterABlock(c), Others{}))
}
