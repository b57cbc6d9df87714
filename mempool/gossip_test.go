package mempool

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"
	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p"
)

// A testNode is a validator's mempool on a real network.
type testNode struct {
	*testPool
	network *p2p.Network
}

func newNodes(t testing.TB, count int, changes ...func(*Config)) (nodes []*testNode) {
	validators, signers := types.RandValidatorSet(count, 1)
	for _, signer := range signers {
		network, err := p2p.New(p2p.Config{NodeKey: ed25519.GenPrivKey(), ChainID: "test", Listen: []string{"127.0.0.1:0"}, MaxInbound: 8})
		require.NoError(t, err)
		record, err := p2p.SignRecord(signer, "test", network.ID(), 1)
		require.NoError(t, err)
		require.NoError(t, network.SetRecord(record))
		network.SetValidators(validators)
		nodes = append(nodes, &testNode{newPool(t, append(changes, func(c *Config) { c.Network = network })...), network})
		t.Cleanup(func() { require.NoError(t, network.Close()) })
		network.Start()
	}
	return nodes
}

func (n *testNode) dial(other *testNode) {
	require.NoError(n.t, n.network.AddPeers(other.network.Addresses()))
}

// mesh links every pair, and waits until gossip passes between them.
func mesh(nodes []*testNode) {
	for i, node := range nodes {
		for _, other := range nodes[:i] {
			node.dial(other)
		}
	}
	count := 0
	for _, from := range nodes {
		for _, to := range nodes {
			var tx types.Tx
			eventually(from.t, "gossip passes", func() bool {
				if from == to || to.holds(tx) {
					return from.network.ReachesValidators()
				}
				count++
				tx = fmt.Append(nil, "greeting ", count)
				from.network.Gossip(message{kind: kindBatch, final: true, txs: types.Txs{tx}}.encode())
				time.Sleep(10 * time.Millisecond)
				return false
			})
		}
	}
	for _, node := range nodes {
		node.commit(node.ReapMaxTxs(-1)...)
	}
}

func (n *testNode) awaitAll(txs types.Txs) {
	n.t.Helper()
	eventually(n.t, "the transactions are pending, in order", func() bool {
		pending := slices.DeleteFunc(n.ReapMaxTxs(-1), func(tx types.Tx) bool { return bytes.HasPrefix(tx, []byte("greeting")) })
		return slices.EqualFunc(txs, pending, func(a, b types.Tx) bool { return bytes.Equal(a, b) })
	})
}

func (n *testNode) bytesReceived() (total int64) {
	for _, peer := range n.network.Peers() {
		total += peer.Received
	}
	return total
}

func TestAThousandDependentTransactionsSpreadInOrder(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 4)
	mesh(nodes)
	txs := numbered("step", 1000)
	nodes[0].accept(txs...)
	for _, node := range nodes {
		node.awaitAll(txs)
		eventually(t, "they count as spread", func() bool {
			_, _, spread, _ := node.Lookup(txs[999].Key())
			return spread
		})
	}
}

func TestABodyCrossesALinkAboutOnce(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 4)
	mesh(nodes)
	// Until gossipsub's next heartbeat there is no mesh, and nothing would be forwarded in any case.
	time.Sleep(2 * pubsub.GossipSubHeartbeatInterval)
	txs, size := types.Txs{}, 0
	for i := range 40 {
		txs, size = append(txs, bytes.Repeat([]byte{byte(i)}, maxBatchBytes)), size+maxBatchBytes
	}
	largest := make(types.Tx, cmtconfig.DefaultMempoolConfig().MaxTxBytes)
	for _, next := range []types.Txs{txs, {largest}} {
		nodes[0].accept(next...)
		for _, node := range nodes {
			eventually(t, "it arrives", func() bool { return node.holds(next[len(next)-1]) })
		}
	}
	for _, node := range nodes[1:] {
		node.awaitAll(append(txs, largest))
		require.Less(t, node.bytesReceived(), int64(size+len(largest))*5/4)
	}
}

func TestWhatIsPendingIsOfferedToANewPeerOnceItHasCaughtUp(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 2)
	holder, late := nodes[0], nodes[1]
	for range 2 * maxLead {
		holder.commit()
	}
	txs := numbered("step", 2*maxBatchTxs+1)
	holder.accept(txs...)
	holder.dial(late)
	eventually(t, "an offer has been answered", func() bool { return holder.bytesReceived() > 0 })
	require.Zero(t, late.Size())
	for range 2 * maxLead {
		late.commit()
	}
	late.awaitAll(txs)
}

func TestATransactionThatAPeerHadNoRoomForIsOfferedAgain(t *testing.T) {
	t.Parallel()
	peer := newStubNetwork()
	p := newPool(t, peer.attach)
	tx := types.Tx("lingers")
	p.accept(tx)
	peer.handler.PeerUp(peer)
	defer peer.handler.PeerDown(peer)
	next := func() message {
		m, err := decodeMessage(<-peer.sent)
		require.NoError(t, err)
		return m
	}
	for _, wanted := range []bool{false, true} {
		offer := next().offered
		require.Equal(t, []offered{{tx.Key(), len(tx), offer[0].age}}, offer)
		peer.handler.Receive(peer, link.Txs, message{kind: kindWant, wanted: []bool{wanted}}.encode())
	}
	require.Equal(t, types.Txs{tx}, next().txs)
}

func TestOnlyABatchWithSomethingNewAndValidIsForwarded(t *testing.T) {
	peer := newStubNetwork()
	p := newPool(t, peer.attach)
	require.False(t, peer.batch(0))
	require.False(t, peer.batch(0, types.Tx("bad 1")))
	require.True(t, peer.batch(0, types.Tx("good"), types.Tx("bad 1")))
	require.False(t, peer.batch(0, types.Tx("good")))
	require.False(t, peer.gossip(peer, message{kind: kindBatch, final: true, txs: types.Txs{types.Tx("final")}}.encode()))
	require.True(t, p.holds(types.Tx("final")))

	newPool(t, peer.attach, func(c *Config) { c.Settings.Broadcast = false })
	require.False(t, peer.batch(0, types.Tx("good")))
	require.Nil(t, peer.dropped.Load())
}

func TestAPeerThatSendsNonsenseIsDropped(t *testing.T) {
	for _, kind := range []string{cmtconfig.MempoolTypeFlood, cmtconfig.MempoolTypeApp} {
		peer := newStubNetwork()
		newPool(t, peer.attach, func(c *Config) { c.Settings.Type = kind })
		peer.handler.PeerUp(peer)
		for _, misbehave := range []func(){
			func() { peer.gossip(peer, []byte{kindBatch, 0, 0, 0, 200}) },
			func() { peer.gossip(peer, message{kind: kindOffer}.encode()) },
			func() { peer.handler.Receive(peer, link.Txs, []byte{9}) },
			func() { peer.handler.Receive(peer, link.Txs, message{kind: kindWant}.encode()) },
			func() { peer.handler.Receive(peer, link.Txs, message{kind: kindAck}.encode()) },
		} {
			misbehave()
			require.NotNil(t, peer.dropped.Swap(nil))
		}
		peer.handler.PeerDown(peer)
	}
}

func FuzzMessage(f *testing.F) {
	for kind := range kindAck + 1 {
		f.Add(message{kind: kind, stamp: 3, txs: numbered("tx", 2), offered: []offered{{size: 4}}, wanted: []bool{true}}.encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := decodeMessage(data); err == nil {
			again, err := decodeMessage(m.encode())
			require.NoError(t, err)
			require.Equal(t, m, again)
		}
	})
}

func sized(n int) types.Tx { return binary.AppendUvarint(make(types.Tx, 246, 256), 1<<63|uint64(n)) }

// BenchmarkFourNodes has clients send to all of four nodes, and commits blocks of 2,000.
func BenchmarkFourNodes(b *testing.B) {
	nodes := newNodes(b, 4)
	mesh(nodes)
	sent := 0
	for b.Loop() {
		block := make(types.Txs, 2000)
		for i := range block {
			block[i], sent = sized(sent), sent+1
			require.NoError(b, nodes[i%len(nodes)].CheckTx(block[i], nil, cmtmempool.TxInfo{}))
		}
		for _, node := range nodes {
			eventually(b, "all have spread", func() bool { return node.Size() >= len(block) })
		}
		for _, node := range nodes {
			node.commit(block...)
		}
	}
	b.ReportMetric(float64(sent)/b.Elapsed().Seconds(), "tx/s")
}

// BenchmarkBacklog admits and commits beside a backlog, which is not rechecked.
func BenchmarkBacklog(b *testing.B) {
	for _, backlog := range []int{5_000, 50_000} {
		b.Run(fmt.Sprint(backlog), func(b *testing.B) {
			p := newPool(b, func(c *Config) { c.Settings.Size, c.Settings.Recheck = 2*backlog, false })
			sent := 0
			add := func(count int) {
				for range count - 1 {
					sent++
					require.NoError(b, p.CheckTx(sized(sent), nil, cmtmempool.TxInfo{}))
				}
				sent++
				p.accept(sized(sent))
			}
			add(backlog)
			for b.Loop() {
				add(1000)
				p.commit(p.ReapMaxTxs(1000)...)
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(sent-backlog), "ns/tx")
		})
	}
}
