package mempool

import (
	"testing"
	"testing/synctest"
	"time"

	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// The ledger accepts repeats, so in these tests only the mempool keeps them out.

func TestACommittedTransactionDoesNotComeBack(t *testing.T) {
	peer := newStubNetwork()
	p := newPool(t, peer.attach)
	tx := types.Tx("once")
	p.commit(tx)
	_, err := p.send(tx)
	require.ErrorIs(t, err, cmtmempool.ErrTxInCache)
	for stamp := range int64(3) {
		require.False(t, peer.batch(stamp, tx))
		peer.handler.PeerUp(peer)
		peer.handler.Receive(peer, 0, message{kind: kindBodies, stamp: stamp, txs: types.Txs{tx}}.encode())
	}
	require.False(t, p.holds(tx))
}

func TestAPeerFromBeforeWhatIsRememberedIsNotBelieved(t *testing.T) {
	peer := newStubNetwork()
	p := newPool(t, peer.attach)
	history := p.flood().history
	history.capacity = 10
	txs := numbered("tx", 30)
	for _, tx := range txs {
		p.commit(tx)
	}
	require.Equal(t, 10, history.committed.count)
	for i, tx := range txs {
		require.False(t, peer.batch(int64(i), tx), "from a peer that has not seen it committed")
	}
	require.True(t, peer.batch(20, types.Tx("new")))
	require.False(t, peer.batch(30+maxLead+1, types.Tx("far ahead")))

	p.height += 100 // state sync
	p.commit()
	require.False(t, peer.batch(30, types.Tx("perhaps in a skipped block")))
	require.Equal(t, 1, p.Size())
}

type blockList []types.Txs

func (blockList) Base() int64 { return 2 }

func (b blockList) LoadBlock(height int64) *types.Block {
	return &types.Block{Data: types.Data{Txs: b[height-1]}}
}

func TestRecentBlocksAreRememberedAfterARestart(t *testing.T) {
	peer := newStubNetwork()
	pruned, kept := types.Tx("pruned"), types.Tx("kept")
	p := newPool(t, peer.attach, func(c *Config) { c.Blocks, c.State.LastBlockHeight = blockList{{pruned}, {kept}, {}}, 3 })
	_, err := p.send(kept)
	require.ErrorIs(t, err, cmtmempool.ErrTxInCache)
	require.False(t, peer.batch(1, kept))
	require.False(t, peer.batch(0, pruned))
	require.True(t, peer.batch(1, types.Tx("new")))
}

func TestAFailedTransactionCanBeSentAgainButNotByALatePeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		peer := newStubNetwork()
		p := newPool(t, peer.attach)
		first, second := types.Tx("first"), types.Tx("second")
		p.commitWithCode(1, first, second)
		_, err := p.send(first)
		require.ErrorIs(t, err, cmtmempool.ErrTxInCache)
		time.Sleep(retryAfter)
		p.accept(first)
		require.False(t, peer.batch(0, second))
		require.True(t, peer.batch(1, second))

		p.commit(first)
		time.Sleep(retryAfter)
		_, err = p.send(first)
		require.ErrorIs(t, err, cmtmempool.ErrTxInCache)
	})
}
