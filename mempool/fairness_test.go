package mempool

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// A namedPeer is one more peer of a stubNetwork.
type namedPeer struct {
	*stubNetwork
	id string
}

func (p namedPeer) ID() string { return p.id }

// sendBodies returns once they have been checked.
func (p namedPeer) sendBodies(txs types.Txs) {
	for batch := range slices.Chunk(txs, maxBatchTxs) {
		p.gossip(p, message{kind: kindBatch, txs: batch}.encode())
	}
}

// stopClock returns the time as the accounts see it.
func (p *testPool) stopClock() *time.Time {
	now := time.Now()
	switch pool := p.pool.(type) {
	case *floodPool:
		pool.accounts.now = func() time.Time { return now }
	case *appPool:
		pool.accounts.now = func() time.Time { return now }
	}
	return &now
}

func TestPeersUncheckedJunkTakesNoRoomFromClients(t *testing.T) {
	for name, limit := range map[string]func(*Config){
		"by count": func(c *Config) { c.Settings.Size = 1000 },
		"by bytes": func(c *Config) { c.Settings.MaxTxsBytes = 8000 },
	} {
		t.Run(name, func(t *testing.T) {
			network := newStubNetwork()
			p := newPool(t, network.attach, limit)
			p.accept(numbered("old", 600)...)
			p.Lock() // nothing is checked, as during a slow commit
			var sending sync.WaitGroup
			junk := numbered("bad", 8*maxBatchTxs)
			for i := range 8 {
				sending.Go(func() { namedPeer{network, fmt.Sprint(i)}.sendBodies(junk[i*maxBatchTxs:][:maxBatchTxs]) })
			}
			eventually(t, "the peers have all the room that they get", func() bool {
				p.flood().mu.RLock()
				defer p.flood().mu.RUnlock()
				return p.flood().room.peersMustWait(len("bad 1000"))
			})
			for _, tx := range numbered("new", 400) {
				require.NoError(t, p.CheckTx(tx, nil, cmtmempool.TxInfo{}))
			}
			p.Unlock()
			sending.Wait()
			eventually(t, "the clients' are pending", func() bool { return p.Size() == 1000 })
			p.commit(p.ReapMaxTxs(-1)...)
			require.Equal(t, room{limit: p.flood().room.limit}, p.flood().room, "all room is given back")
		})
	}
}

func TestPeersValidTransactionsTakeTwiceTheLimitAndLeaveClientsATenth(t *testing.T) {
	network := newStubNetwork()
	p := newPool(t, network.attach, func(c *Config) { c.Settings.Size = 100 })
	namedPeer{network, "busy"}.sendBodies(numbered("theirs", 300))
	require.Equal(t, 200, p.Size())
	p.accept(numbered("ours", 10)...)
	_, err := p.send(types.Tx("one too many"))
	require.ErrorAs(t, err, &cmtmempool.ErrMempoolIsFull{})
}

func TestAPeerWhoseTransactionsAreRefusedIsThrottledAndNamed(t *testing.T) {
	for _, kind := range []string{"flood", "app"} {
		t.Run(kind, func(t *testing.T) {
			var log bytes.Buffer
			network := newStubNetwork()
			p := newPool(t, network.attach, func(c *Config) {
				c.Settings.Type, c.Settings.Size = kind, 4*fullCredit
				c.Logger = cmtlog.NewTMLogger(cmtlog.NewSyncWriter(&log))
			})
			now := p.stopClock()
			got := func(tx types.Tx) bool { return p.holds(tx) || p.app.wasGiven(tx) }
			liar, honest := namedPeer{network, "liar"}, namedPeer{network, "honest"}
			late := types.Tx("late")
			liar.sendBodies(append(numbered("bad", fullCredit), late))
			require.False(t, got(late))

			var mixed types.Txs
			for i := range fullCredit + 1 {
				mixed = append(mixed, fmt.Append(nil, "bad ", fullCredit+i), fmt.Append(nil, "good ", i))
			}
			honest.sendBodies(mixed)
			require.True(t, got(mixed[len(mixed)-1]), "a peer that gives as much as it costs is not throttled")
			require.Equal(t, 1, strings.Count(log.String(), "Throttling a peer"))
			require.Contains(t, log.String(), "peer=liar")

			*now = now.Add(2 * time.Second / creditPerSecond)
			liar.sendBodies(types.Txs{late})
			require.True(t, got(late))
		})
	}
}

func TestAThrottledPeersOffersAreNotTakenUp(t *testing.T) {
	network := newStubNetwork()
	p := newPool(t, network.attach)
	p.stopClock()
	namedPeer{network, network.ID()}.sendBodies(numbered("bad", fullCredit-1))
	network.handler.PeerUp(network)
	require.Equal(t, []bool{true, false}, network.offer(t, offered{key: types.TxKey{1}}, offered{key: types.TxKey{2}}))
}

func TestWhatOutgrowsTheBlockIsEvicted(t *testing.T) {
	for _, recheck := range []bool{true, false} {
		p := newPool(t, func(c *Config) { c.Settings.Recheck = recheck })
		small, unchecked := types.Tx("small"), make(types.Tx, 2000)
		p.accept(make(types.Tx, 1000), types.Tx("gas 50"), small)
		require.Equal(t, 3, p.Size())

		p.Lock()
		answer := make(chan *abci.ResponseCheckTx, 1)
		require.NoError(t, p.CheckTx(unchecked, func(response *abci.ResponseCheckTx) { answer <- response }, cmtmempool.TxInfo{}))
		require.NoError(t, p.Update(1, nil, nil, cmtmempool.PreCheckMaxBytes(500), nil))
		require.Equal(t, 2, p.Size())
		require.NoError(t, p.Update(2, nil, nil, nil, cmtmempool.PostCheckMaxGas(10)))
		p.Unlock()
		require.Contains(t, (<-answer).Log, "too big")
		require.Equal(t, types.Txs{small}, p.ReapMaxBytesMaxGas(500, 10))

		p.height = 2
		p.commit(small)
		require.False(t, p.Pending())
	}
}
