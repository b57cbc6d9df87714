package p2p

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/links"
)

func linkedPair(t *testing.T, changes ...func(*Config)) (a, b *testNode) {
	a, b = newNode(t, changes...), newNode(t, changes...)
	a.knowsOf(b)
	start(a, b)
	awaitLink(a, b, 0)
	return a, b
}

func listenOn(addresses ...string) func(*Config) { return func(c *Config) { c.Listen = addresses } }

var transports = map[string]string{"tcp": "tcp://127.0.0.1:0", "quic": "/ip4/127.0.0.1/udp/0/quic-v1"}

func TestFramesArriveWholeAndInOrder(t *testing.T) {
	for name, address := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b := linkedPair(t, listenOn(address))
			const ioBufferBytes = 64 << 10
			var sent [][]byte
			for i, size := range []int{0, 1, ioBufferBytes - 4, ioBufferBytes, ioBufferBytes + 1, 3, 5 << 20, 7} {
				sent = append(sent, bytes.Repeat([]byte{byte(i)}, size))
				a.peer(b).Send(link.Bulk, sent[i])
				a.peer(b).Send(link.Evidence, sent[i]) // no handler, and no harm
			}
			eventually(t, "all arrive", func() bool { return len(b.received(link.Bulk)) == len(sent) })
			require.Equal(t, sent, b.received(link.Bulk))
			converse(b, a, "reply")

			require.Equal(t, b.address(), a.peer(b).Validator())
			info := a.Peers()[0]
			require.Equal(t, []any{b.ID(), "test", "127.0.0.1", true, b.Addresses()},
				[]any{info.ID, info.Moniker, info.RemoteIP, info.Outbound, info.Addresses})
			require.Equal(t, b.config.NodeKey.PubKey(), info.NodeKey)
			require.False(t, b.Peers()[0].Outbound)
			eventually(t, "the bulk lane's bytes are counted", func() bool {
				lane := a.Peers()[0].Lanes[link.Bulk]
				return lane.Sent == int64(len(bytes.Join(sent, nil))) && lane.Queued == 0
			})
			require.Empty(t, append(a.warned(), b.warned()...))
		})
	}
}

func TestNodesThatAllDialAtOnceKeepOneConnectionEach(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 5, listenOn(transports["tcp"], transports["quic"]))
	for _, a := range nodes {
		for _, b := range nodes {
			a.knowsOf(b)
		}
	}
	start(nodes...)
	for i, a := range nodes {
		for _, b := range nodes[:i] {
			awaitLink(a, b, 0)
		}
		eventually(t, "spare connections close", func() bool { return len(a.host.Network().Conns()) == len(nodes)-1 })
		require.Empty(t, a.warned())
	}
}

func TestANameIsDialled(t *testing.T) {
	t.Parallel()
	a, b := newNode(t), newNode(t)
	require.NoError(t, a.AddPeers([]string{strings.Replace(b.Addresses()[0], "/ip4/127.0.0.1", "/dns4/localhost", 1)}))
	start(a, b)
	awaitLink(a, b, 0)
}

func TestAMismatchIsRefusedOnBothSidesAndSaidOnce(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"the chain ID is":       func(c *Config) { c.ChainID = "other" },
		"the genesis hash is":   func(c *Config) { c.GenesisHash = []byte{2} },
		`"acs.early_rounds" is`: func(c *Config) { c.Settings = map[string]string{"acs.early_rounds": "0"} },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			a, b := newNode(t), newNode(t, change)
			p := &path{}
			p.lead(a, b)
			a.Start()
			b.Start()
			a.awaitWarning(want)
			b.awaitWarning(want)
			eventually(t, "it has tried again", func() bool { return p.dials.Load() >= 2 && len(b.host.Network().Conns()) == 0 })
			require.Len(t, a.warned(), 1)
			require.Len(t, b.warned(), 1)
			require.Zero(t, a.timesUp(b)+b.timesUp(a))
		})
	}
}

func TestAWrongPeerIDIsNamed(t *testing.T) {
	t.Parallel()
	a, b, other := newNode(t), newNode(t), newNode(t)
	require.NoError(t, a.AddPeers([]string{strings.Replace(b.Addresses()[0], b.ID(), other.ID(), 1)}))
	start(a, b)
	a.awaitWarning("Another node answers")
}

func TestAnOversizedFrameTakesTheLinkDownUnread(t *testing.T) {
	t.Parallel()
	a, b := linkedPair(t)
	a.peer(b).Send(link.Votes, make([]byte, 1<<10+1))
	b.awaitWarning("on the votes lane: frame too long: 1025 bytes, and the limit is 1024")
	eventually(t, "the link is down", func() bool { return a.peer(b) == nil })
	require.Empty(t, b.received(link.Votes))
}

// gibberish is a topic that no peer knows.
type gibberish struct{ links.Topic }

func (gibberish) Outgoing(*links.Link) []byte { return []byte{99} }

func TestAMalformedControlMessageTakesTheLinkDown(t *testing.T) {
	t.Parallel()
	a, b := newNode(t), newNode(t)
	a.links.AddTopic(99, gibberish{})
	a.knowsOf(b)
	start(a, b)
	b.awaitWarning("99 is not a kind of control message")
}

func TestADroppedValidatorComesBackAndADroppedStrangerStaysOut(t *testing.T) {
	t.Parallel()
	node, validator, stranger := newNode(t), newNode(t), newNode(t)
	appoint([]*testNode{node}, validator)
	validator.knowsOf(node)
	p := &path{}
	p.lead(stranger, node)
	start(node, validator, stranger)
	awaitLink(node, stranger, 0).Drop(errors.New("it lied"))
	awaitLink(node, validator, 0).Drop(errors.New("it lied"))
	node.awaitWarning("it lied")

	eventually(t, "the validator is back", func() bool { return node.timesUp(validator) >= 2 })
	dials := p.dials.Load()
	eventually(t, "the stranger has tried twice more", func() bool { return p.dials.Load() >= dials+2 })
	require.Nil(t, node.peer(stranger))
}

func TestAPeerThatStopsReadingLosesItsLinkAndStallsNobody(t *testing.T) {
	t.Parallel()
	node, deaf, other := newNode(t), newNode(t), newNode(t)
	deaf.stopReading()
	node.SetMaxBlockBytes(1 << 20)
	node.knowsOf(deaf)
	node.knowsOf(other)
	start(node, deaf, other)
	peer, frame := awaitLink(node, deaf, 0).(*links.Link), make([]byte, 1<<20)

	for range 4 {
		peer.Send(link.Bulk, frame)
	}
	converse(node, deaf, "votes pass a stalled bulk lane")
	for range 100 {
		peer.Send(link.Bulk, frame)
	}
	eventually(t, "the link is down", func() bool { return node.peer(deaf) != link.Peer(peer) })
	require.LessOrEqual(t, peer.Queued(link.Bulk), node.links.Limits().Queue(link.Bulk)+2<<20)
	converse(node, other, "others go on")
}

// A stuckHandler takes one frame on each of its lanes, and no more until it is closed.
type stuckHandler chan struct{}

func (stuckHandler) PeerUp(link.Peer)                       {}
func (stuckHandler) PeerDown(link.Peer)                     {}
func (stuckHandler) FrameLimit(link.Peer, link.Lane) int    { return testFrameLimit }
func (s stuckHandler) Receive(link.Peer, link.Lane, []byte) { <-s }

func TestVotesPassWhenEveryOtherLaneIsStalled(t *testing.T) {
	for name, address := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			stuck, stalled := make(stuckHandler), []link.Lane{link.Bulk, link.Txs, link.Evidence, link.Snapshots}
			defer close(stuck)
			dialler, listener := newNode(t, listenOn(address)), newNode(t, listenOn(address))
			dialler.Handle(stuck, stalled...)
			listener.Handle(stuck, stalled...)
			dialler.knowsOf(listener)
			start(dialler, listener)
			for from, to := range map[*testNode]*testNode{dialler: listener, listener: dialler} {
				peer := awaitLink(from, to, 0)
				for _, lane := range stalled {
					peer.Send(lane, nil) // stalls the reader
					peer.Send(lane, make([]byte, 1<<20))
				}
				// Streams are sent by turns, so the others have filled their windows long before the last of these.
				const votes = 2000
				for range votes {
					peer.Send(link.Votes, make([]byte, 1<<10))
				}
				eventually(t, "the votes arrive", func() bool { return len(to.received(link.Votes)) == votes })
			}
		})
	}
}

func TestBlocksFromBeforeTheLimitWasLoweredCanBeSent(t *testing.T) {
	t.Parallel()
	stranger, node := linkedPair(t)
	node.SetMaxBlockBytes(1 << 20)
	peer, block := awaitLink(node, stranger, 0), make([]byte, 21<<20)
	peer.Send(link.Bulk, block)
	peer.Send(link.Bulk, block)
	peer.Send(link.Bulk, []byte("and what follows"))
	require.Zero(t, counted(node.metrics.Drops, "overflow"))
	eventually(t, "all arrive", func() bool { return len(stranger.received(link.Bulk)) == 3 })
}

func TestStrangersShareOneBudget(t *testing.T) {
	t.Parallel()
	node, strangers := newNode(t), newNodes(t, 8)
	node.SetMaxBlockBytes(1 << 20)
	start(node)
	for _, stranger := range strangers {
		stranger.stopReading()
		stranger.knowsOf(node)
		start(stranger)
	}
	var peers []*links.Link
	frame := make([]byte, 15<<20) // within a link's own limit
	for _, stranger := range strangers {
		peers = append(peers, awaitLink(node, stranger, 0).(*links.Link))
	}
	for _, peer := range peers {
		peer.Send(link.Bulk, nil) // stalls the reader
		peer.Send(link.Bulk, frame)
	}
	var held int64
	for _, peer := range peers {
		if peer.Context().Err() == nil {
			held += peer.Queued(link.Bulk)
		}
	}
	require.LessOrEqual(t, held, node.links.Limits().Strangers())
	require.Greater(t, held, int64(len(frame)), "no more links end than must")
}

func TestStrangersCannotCrowdAValidatorOut(t *testing.T) {
	t.Parallel()
	node := newNode(t, func(c *Config) { c.MaxInbound = 2 })
	validator, strangers := newNode(t), newNodes(t, 4)
	appoint([]*testNode{node}, node, validator)
	start(node)
	for _, stranger := range strangers {
		stranger.knowsOf(node)
		start(stranger)
	}
	eventually(t, "the room is taken", func() bool { return len(node.Peers()) == 2 && counted(node.metrics.Drops, "full") >= 2 })
	validator.knowsOf(node)
	start(validator)
	awaitLink(node, validator, 0)
	require.Len(t, node.Peers(), 3)
	require.Empty(t, node.warned())
}

func TestCallersLeaveSocketsForTheNodesOwnDials(t *testing.T) {
	t.Parallel()
	const sockets, callers = 12, 40
	node, validator := newNodeIn(t, surroundings{sockets: sockets}), newNode(t)
	start(node, validator)
	_, address, err := manet.DialArgs(node.host.Addrs()[0])
	require.NoError(t, err)
	var turnedAway atomic.Int32
	for range callers {
		conn, err := net.Dial("tcp", address)
		require.NoError(t, err)
		defer conn.Close()
		go func() {
			_, _ = io.Copy(io.Discard, conn)
			turnedAway.Add(1)
		}()
	}
	eventually(t, "most are turned away", func() bool { return turnedAway.Load() >= callers-sockets/2 })
	node.knowsOf(validator)
	awaitLink(node, validator, 0)
}

func TestHangingDialsTakeNoMoreThanThePeersSockets(t *testing.T) {
	t.Parallel()
	const sockets = 12
	node := newNodeIn(t, surroundings{sockets: sockets})
	silent, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer silent.Close()
	remote, err := manet.FromNetAddr(silent.Addr())
	require.NoError(t, err)
	ended := make(chan error, 2*sockets)
	for range 2 * sockets {
		go func() {
			_, err := node.host.Dial(t.Context(), remote, node.host.ID()+"x")
			ended <- err
		}()
	}
	for range sockets {
		require.ErrorIs(t, <-ended, network.ErrResourceLimitExceeded)
	}
}

func TestARestartedPeerIsLinkedAgain(t *testing.T) {
	for name, address := range transports {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b := linkedPair(t, listenOn(address))
			for round := range 3 {
				require.NoError(t, b.Close())
				eventually(t, "the link is down", func() bool { return a.peer(b) == nil })
				old := b
				b = newNode(t, listenOn(old.host.Addrs()[0].String()), func(c *Config) { c.NodeKey = old.config.NodeKey })
				began := time.Now()
				start(b)
				converse(a, b, fmt.Sprint("round ", round))
				t.Log("linked again after", time.Since(began))
			}
		})
	}
}

func TestALinkComesBackAfterASilentPartition(t *testing.T) {
	t.Parallel()
	a, b := newNode(t), newNode(t)
	p := &path{}
	p.lead(a, b)
	start(a, b)
	// Last, for longer than it takes to have every dial hanging.
	for _, dials := range []int64{0, 1, 8} {
		awaitLink(a, b, 0)
		p.cut()
		dials += p.dials.Load()
		eventually(t, "dials have gone into the partition", func() bool { return p.dials.Load() >= dials })
		p.heal()
		healed := time.Now()
		converse(b, a, fmt.Sprint("after ", dials))
		t.Log("a frame arrived", time.Since(healed), "after healing")
	}
	require.Empty(t, append(a.warned(), b.warned()...))
}

func TestALinkThatWakesJustAfterANewConnectionIsKept(t *testing.T) {
	t.Parallel()
	a, b := newNode(t), newNode(t)
	p := join(a, b)
	start(a, b)
	// A busy machine can make this test miss the link's last chance, but not every time.
	for round := range 5 {
		peer := awaitLink(a, b, 0)
		dials := p.dials.Load()
		p.stalled.Store(dials)
		eventually(t, "a new connection is made", func() bool { return p.dials.Load() > dials })
		time.Sleep(100 * time.Millisecond)
		p.stalled.Store(0)
		converse(a, b, fmt.Sprint("round ", round))
		eventually(t, "one connection is left", func() bool { return len(a.host.Network().Conns()) == 1 })
		if awaitLink(a, b, 0) == peer {
			return
		}
	}
	t.Fatal("the link was replaced every time")
}

func TestAPeerThatCannotHearGetsANewConnection(t *testing.T) {
	t.Parallel()
	a, b := newNode(t), newNode(t)
	p := &path{oneWay: true}
	p.lead(a, b) // only a can dial, and it hears b all along
	start(a, b)
	awaitLink(a, b, 0)
	p.stalled.Store(p.dials.Load())
	defer p.stalled.Store(0)
	converse(a, b, "on a new link")
}

func testSlowPath(t *testing.T, delay time.Duration) {
	a, b := newNode(t), newNode(t)
	join(a, b).delay.Store(int64(delay))
	start(a, b)
	require.Eventually(t, func() bool { return a.peer(b) != nil && b.peer(a) != nil }, patience+10*delay, 10*time.Millisecond)
	converse(a, b, "there")
	converse(b, a, "and back")
	peer := a.peer(b)
	for round := range 3 {
		converse(a, b, fmt.Sprint("ping ", round))
		converse(b, a, fmt.Sprint("pong ", round))
	}
	require.True(t, peer == a.peer(b), "the link stays")
	require.GreaterOrEqual(t, peer.(link.Timed).RoundTrip(), 2*delay)
	a.Gossip([]byte("gossip"))
	eventually(t, "gossip arrives", func() bool { return len(b.heard()) == 1 })
}

func TestAPathTooSlowForQuickDialsIsUsable(t *testing.T) {
	t.Parallel()
	testSlowPath(t, 700*time.Millisecond)
}

func TestANarrowPathIsNotTakenForASilentOne(t *testing.T) {
	t.Parallel()
	a, b := newNode(t), newNode(t)
	p := join(a, b)
	start(a, b)
	peer := awaitLink(a, b, 0)
	p.perByte.Store(int64(time.Second / 100_000))
	peer.Send(link.Bulk, make([]byte, 400_000))
	eventually(t, "the frame arrives, or its link is lost", func() bool { return len(b.received(link.Bulk)) > 0 || a.peer(b) != peer })
	require.Len(t, b.received(link.Bulk), 1)
}

func TestMetricsIncludeLibp2psOwn(t *testing.T) {
	t.Parallel()
	registry := prometheus.NewRegistry()
	a, b := newNode(t, func(c *Config) { c.Metrics, c.Namespace = registry, "oort" }), newNode(t)
	a.knowsOf(b)
	start(a, b)
	converse(a, b, "12345")
	awaitGossip(a, b, "gossip")
	eventually(t, "the frame is counted", func() bool { return a.metrics.Traffic.Sent[link.Votes].Load() >= 5 })
	families, err := registry.Gather()
	require.NoError(t, err)
	values := map[string]float64{}
	for _, family := range families {
		values[family.GetName()] = 0
		for _, metric := range family.Metric {
			name := family.GetName()
			for _, label := range metric.Label {
				name += " " + label.GetValue()
			}
			values[name] = metric.GetCounter().GetValue() + metric.GetGauge().GetValue()
		}
	}
	require.EqualValues(t, 1, values["oort_p2p_peers test-chain"])
	require.EqualValues(t, 5, values["oort_p2p_peer_send_bytes_total votes test-chain "+b.ID()])
	require.Contains(t, values, "oort_p2p_peer_pending_send_bytes test-chain "+b.ID())
	require.Positive(t, values["oort_p2p_sent_bytes_total test-chain gossip"])
	require.GreaterOrEqual(t, values["oort_p2p_sent_bytes_total test-chain votes"], 5.0)
	require.GreaterOrEqual(t, values["oort_p2p_message_send_bytes_total test-chain votes"], 5.0)
	require.Contains(t, values, "libp2p_swarm_connections_opened_total")
	require.Contains(t, values, "libp2p_rcmgr_connections")
}
