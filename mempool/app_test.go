package mempool

import (
	"testing"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func appType(c *Config) {
	c.Settings.Type, c.Settings.ReapInterval = cmtconfig.MempoolTypeApp, 5*time.Millisecond
}

func (l *ledger) wasGiven(tx types.Tx) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return types.ToTxs(l.inserted).Index(tx) >= 0
}

func TestWhatOneApplicationGivesIsInsertedInAnother(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 2, appType)
	nodes[0].dial(nodes[1])
	for _, tx := range []types.Tx{types.Tx("small"), make(types.Tx, 1<<20)} {
		eventually(t, "it is inserted", func() bool {
			nodes[0].app.mu.Lock()
			nodes[0].app.toReap = [][]byte{tx}
			nodes[0].app.mu.Unlock()
			return nodes[1].app.wasGiven(tx)
		})
	}
	require.True(t, nodes[1].Pending())
	require.Len(t, nodes[1].app.inserted, 2, "once each")
}

func TestTheApplicationIsNotGivenWhatWasCommitted(t *testing.T) {
	peer := newStubNetwork()
	p := newPool(t, peer.attach, appType)
	old, fresh := types.Tx("old"), types.Tx("fresh")
	p.commit(old)
	peer.batch(0, old, fresh)
	require.Equal(t, [][]byte{fresh}, p.app.inserted)
	_, err := p.send(old)
	require.ErrorIs(t, err, cmtmempool.ErrSeenTx)
}

func TestTheAppTypeAsksForBlocksUntilOneComesOutEmpty(t *testing.T) {
	p := newPool(t, appType)
	require.False(t, p.Pending())
	p.accept(types.Tx("a"))
	<-p.TxsAvailable()
	p.commit() // may have been proposed before the transaction came
	require.True(t, p.Pending())
	p.commit(types.Tx("a"))
	require.True(t, p.Pending())
	p.commit()
	require.False(t, p.Pending())
}

func TestWhatTheApplicationInjectsOrNeverProposesAsksForNoBlocks(t *testing.T) {
	p := newPool(t, appType)
	p.accept(types.Tx("a"), types.Tx("b"), types.Tx("stuck"))
	p.commit(types.Tx("price 1"))
	p.commit(types.Tx("price 2"), types.Tx("a"))
	require.True(t, p.Pending())
	p.commit(types.Tx("price 3"), types.Tx("b"))
	p.pool.(*appPool).news(types.Tx("stuck"))
	p.commit(types.Tx("price 4"))
	require.False(t, p.Pending())
}

func TestABacklogTooLongToRememberIsStillDrained(t *testing.T) {
	b, keys := newBacklog(2), keysOf(numbered("tx", 5))
	b.add(keys)
	for i := range keys {
		b.commit(keys[i : i+1])
		require.True(t, b.mayHold)
	}
	b.commit(keysOf(numbered("price", 1)))
	require.False(t, b.mayHold)
}
