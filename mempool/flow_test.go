package mempool

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func padded(tx types.Tx, size int) types.Tx {
	whole := make(types.Tx, max(size, len(tx)+1))
	whole[copy(whole, tx)] = ' '
	return whole
}

// The application refuses a step that comes out of turn, and the pools would never take it again.
func TestOneSendersOrderIsKeptAtEveryHopWhateverTheSizes(t *testing.T) {
	for seed := range uint64(12) {
		synctest.Test(t, func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			w := world{bytesPerSecond: 20e6, delay: 20 * time.Millisecond, gossipDelay: time.Duration(seed%3) * 90 * time.Millisecond}
			nodes := newWorld(t, 5, w, func(c *Config) { c.Settings.KeepInvalidTxsInCache = true })
			for _, pair := range [][2]int{{0, 1}, {0, 2}, {1, 3}, {2, 3}, {3, 4}} {
				connect(nodes[pair[0]], nodes[pair[1]])
			}
			const count = 30
			for i := range count {
				nodes[0].accept(padded(step(i), []int{0, 0, 0, 5000, 20_000, 200_000}[random.IntN(6)]))
				time.Sleep(time.Duration(random.IntN(20)) * time.Millisecond)
			}
			time.Sleep(5 * time.Second)
			for _, n := range nodes {
				require.Equal(t, count, n.Size(), "seed %d, node %s", seed, n.name)
				require.Zero(t, n.app.refusals(), "seed %d, node %s", seed, n.name)
			}
		})
	}
}

// offerLoad has clients send to the entry nodes in turn, and a leader commit each second. It returns how many a second
// were committed once that had settled.
func offerLoad(t *testing.T, nodes []*worldNode, entries, perSecond, txBytes, blockTxs int) (rate float64, total int) {
	const settling, seconds = 3, 9
	for second := range seconds {
		for i := range perSecond {
			tx := padded(fmt.Append(nil, second, " ", i), txBytes)
			if err := nodes[i%entries].CheckTx(tx, nil, cmtmempool.TxInfo{}); err != nil {
				require.ErrorAs(t, err, &cmtmempool.ErrMempoolIsFull{})
			}
			time.Sleep(time.Second / time.Duration(perSecond))
		}
		// A block holds only what every node has, so that bodies move through the mempools alone.
		block := slices.DeleteFunc(nodes[second%len(nodes)].ReapMaxTxs(-1), func(tx types.Tx) bool {
			key := tx.Key()
			return slices.ContainsFunc(nodes, func(n *worldNode) bool {
				_, _, _, held := n.Lookup(key)
				return !held
			})
		})
		block = block[:min(len(block), blockTxs)]
		for _, n := range nodes {
			n.commit(block...)
		}
		total += len(block)
		if second >= settling {
			rate += float64(len(block)) / (seconds - settling)
		}
	}
	return rate, total
}

// requireAlike waits until the links are idle, and returns how many transactions every pool then holds.
func requireAlike(t *testing.T, nodes []*worldNode) int {
	time.Sleep(8 * time.Second)
	for _, n := range nodes {
		require.Equal(t, nodes[0].Size(), n.Size(), "what one node admits fits in all")
	}
	return nodes[0].Size()
}

func TestLargeBodiesFillTheLinksOnceEvenUnderOverload(t *testing.T) {
	// Each of four nodes can send 20 transactions a second to the three others.
	const txBytes, capacity = 100_000, 80
	for _, load := range []int{capacity * 9 / 10, 4 * capacity} {
		synctest.Test(t, func(t *testing.T) {
			nodes := newWorld(t, 4, world{bytesPerSecond: 6e6, delay: 100 * time.Millisecond, final: true})
			connectAll(nodes)
			rate, committed := offerLoad(t, nodes, len(nodes), load, txBytes, load)
			t.Logf("at a load of %d a second, %.0f commit of the %d that the links allow", load, rate, capacity)
			require.Greater(t, rate, 0.85*capacity, "at a load of %d", load)
			left := requireAlike(t, nodes)
			require.Less(t, left, 6*capacity, "clients are refused long before the pool is full")
			var received int64
			for _, n := range nodes {
				received += n.received.Load()
			}
			require.InEpsilon(t, 3*txBytes*(committed+left), received, 0.01)
		})
	}
}

func TestRelayedBodiesNeedNoRoundTripEach(t *testing.T) {
	const txBytes, capacity = 100_000, 40
	synctest.Test(t, func(t *testing.T) {
		nodes := newWorld(t, 3, world{bytesPerSecond: capacity * txBytes, delay: 150 * time.Millisecond})
		connect(nodes[0], nodes[1])
		connect(nodes[1], nodes[2])
		rate, _ := offerLoad(t, nodes, 1, capacity*9/10, txBytes, 2*capacity)
		require.Greater(t, rate, 0.85*capacity)
	})
}

func TestWhenBlocksAreTheLimitWhatIsAdmittedFitsEverywhere(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const blockTxs = 100
		w := world{bytesPerSecond: 1e9, delay: 100 * time.Millisecond, final: true}
		nodes := newWorld(t, 4, w, func(c *Config) { c.Settings.Size = 3 * blockTxs })
		connectAll(nodes)
		rate, _ := offerLoad(t, nodes, len(nodes), 4*blockTxs, 100, blockTxs)
		require.InDelta(t, blockTxs, rate, 0.01)
		requireAlike(t, nodes)
	})
}

func TestAProposalNamesLittleThatIsStillToBeDelivered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := newWorld(t, 2, fastLinks)
		connectAll(nodes)
		var txs types.Txs
		for i := range 4 {
			txs = append(txs, padded(step(i), proposableBytes))
		}
		nodes[0].accept(txs...)
		require.Len(t, nodes[0].ReapMaxBytesMaxGas(-1, -1), 1)
		require.Len(t, nodes[0].ReapMaxTxs(-1), len(txs))
		time.Sleep(time.Second)
		require.Len(t, nodes[0].ReapMaxBytesMaxGas(-1, -1), len(txs))
	})
}

func TestABodyThatOnePeerWithholdsIsAskedOfAnother(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes, tx := newWorld(t, 2, fastLinks), types.Tx("withheld")
		liar := newStubNetwork()
		liar.handler = nodes[0].handler
		liar.handler.PeerUp(liar)
		require.Equal(t, []bool{true}, liar.offer(t, offered{key: tx.Key(), size: len(tx)}))
		nodes[1].accept(tx)
		synctest.Wait() // its gossip reaches nobody
		connectAll(nodes)
		time.Sleep(requestPatience / 2)
		require.False(t, nodes[0].holds(tx))
		time.Sleep(requestPatience)
		require.True(t, nodes[0].holds(tx))
	})
}
