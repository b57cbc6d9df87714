package p2p

import (
	"fmt"
	"net"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/types"
	madns "github.com/multiformats/go-multiaddr-dns"
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/ports"
	"github.com/oortbft/oort/p2p/internal/links"
)

const (
	testChain      = "test-chain"
	testFrameLimit = 64 << 20
	patience       = 40 * time.Second
)

var anyPort = regexp.MustCompile(`(:|p/)0\b`)

func eventually(t *testing.T, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, patience, 5*time.Millisecond, "waiting until %s", what)
}

// A testNode is a network with a handler that records what it gets, and checks link.Handler's contract.
type testNode struct {
	*Network
	t      *testing.T
	signer types.MockPV

	mu       sync.Mutex
	up       map[string]link.Peer
	ups      map[string]int
	frames   map[link.Lane][][]byte
	gossiped []string
	forward  bool
	warnings []string
	// opening, if set, is sent as each link comes up.
	opening []byte
	// stall, if set, blocks Receive until it is closed.
	stall chan struct{}
}

// newNode makes a node that is not started.
func newNode(t *testing.T, changes ...func(*Config)) *testNode {
	t.Helper()
	return newNodeIn(t, surroundings{}, changes...)
}

// newNodeIn fills in the real clock, plenty of sockets, and a DNS that knows only localhost.
func newNodeIn(t *testing.T, around surroundings, changes ...func(*Config)) *testNode {
	t.Helper()
	if around.now == nil {
		around.now = time.Now
	}
	if around.sockets == 0 {
		around.sockets = 10_000
	}
	if around.dns == nil {
		around.dns = mockDNS(t, nil)
	}
	node := &testNode{
		t: t, signer: types.NewMockPV(),
		up: map[string]link.Peer{}, ups: map[string]int{}, frames: map[link.Lane][][]byte{},
	}
	config := Config{
		NodeKey: ed25519.GenPrivKey(), ChainID: testChain, GenesisHash: []byte{1},
		Settings: map[string]string{"acs.early_rounds": "3"}, Info: Info{Moniker: "test"},
		Listen: []string{"/ip4/127.0.0.1/tcp/0"}, MaxInbound: 40, MaxOutbound: 10,
		Logger: warningLog{Logger: cmtlog.NewNopLogger(), node: node},
	}
	for _, change := range changes {
		change(&config)
	}
	// Peers go on dialling a node that has closed, and some tests start another in its place.
	config.Listen = slices.Clone(config.Listen)
	for i, address := range config.Listen {
		config.Listen[i] = anyPort.ReplaceAllString(address, fmt.Sprint("${1}", ports.For(t)))
	}
	var err error
	node.Network, err = newIn(around, config)
	require.NoError(t, err)
	node.Handle(node, link.Votes, link.Bulk)
	node.HandleGossip(func(_ link.Peer, message []byte) bool {
		node.mu.Lock()
		defer node.mu.Unlock()
		node.gossiped = append(node.gossiped, string(message))
		return node.forward
	})
	t.Cleanup(func() {
		assert.NoError(t, node.Close())
		assert.Empty(t, node.up, "Close returns after every PeerDown")
	})
	return node
}

func mockDNS(t *testing.T, texts map[string][]string) *madns.Resolver {
	zone := &madns.MockResolver{IP: map[string][]net.IPAddr{"localhost": {{IP: net.IPv4(127, 0, 0, 1)}}}, TXT: texts}
	dns, err := madns.NewResolver(madns.WithDefaultResolver(zone))
	require.NoError(t, err)
	return dns
}

func newNodes(t *testing.T, count int, changes ...func(*Config)) (nodes []*testNode) {
	for range count {
		nodes = append(nodes, newNode(t, changes...))
	}
	return nodes
}

func withExchange(c *Config) { c.Exchange = true }

func (n *testNode) sign(height int64) {
	record, err := SignRecord(n.signer, testChain, n.ID(), height)
	require.NoError(n.t, err)
	require.NoError(n.t, n.SetRecord(record))
}

func (n *testNode) address() []byte { return n.signer.PrivKey.PubKey().Address() }

// appoint tells everyone that these are the validators.
func appoint(everyone []*testNode, validators ...*testNode) {
	var members []*types.Validator
	for _, node := range validators {
		members = append(members, node.signer.ExtractIntoValidator(1))
	}
	for _, node := range everyone {
		node.SetValidators(types.NewValidatorSet(members))
	}
}

// start has every node sign a record first, as real ones do.
func start(nodes ...*testNode) {
	for _, node := range nodes {
		node.sign(1)
		node.Start()
	}
}

func (n *testNode) knowsOf(other *testNode) { require.NoError(n.t, n.AddPeers(other.Addresses())) }

func (n *testNode) peer(other *testNode) link.Peer {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.up[other.ID()]
}

func (n *testNode) timesUp(other *testNode) int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.ups[other.ID()]
}

func (n *testNode) received(lane link.Lane) [][]byte {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.frames[lane])
}

func (n *testNode) heard() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.gossiped)
}

func (n *testNode) warned() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.warnings)
}

func (n *testNode) awaitWarning(text string) {
	n.t.Helper()
	eventually(n.t, "the log says "+text, func() bool { return strings.Contains(strings.Join(n.warned(), "\n"), text) })
}

// awaitLink waits for a usable link with that many relays at both ends, and returns a's.
func awaitLink(a, b *testNode, relays int) (peer link.Peer) {
	a.t.Helper()
	isUp := func(p link.Peer) bool {
		return p != nil && p.(*links.Link).Usable() && p.(*links.Link).Relays() == relays
	}
	eventually(a.t, fmt.Sprintf("there is a link with %d relays", relays), func() bool {
		peer = a.peer(b)
		return isUp(peer) && isUp(b.peer(a))
	})
	return peer
}

// converse sends a frame again on each new link, as the engine does, until it arrives.
func converse(from, to *testNode, text string) {
	from.t.Helper()
	var sentOn link.Peer
	eventually(from.t, text+" arrives", func() bool {
		if peer := from.peer(to); peer != nil && peer != sentOn {
			peer.Send(link.Votes, []byte(text))
			sentOn = peer
		}
		return slices.ContainsFunc(to.received(link.Votes), func(frame []byte) bool { return string(frame) == text })
	})
}

func (n *testNode) PeerUp(peer link.Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	assert.Nil(n.t, n.up[peer.ID()], "a peer's old link goes down before its new one comes up")
	n.up[peer.ID()] = peer
	n.ups[peer.ID()]++
	if n.opening != nil {
		peer.Send(link.Bulk, n.opening)
	}
}

func (n *testNode) PeerDown(peer link.Peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	assert.True(n.t, n.up[peer.ID()] == peer, "PeerDown follows PeerUp")
	delete(n.up, peer.ID())
}

func (n *testNode) FrameLimit(_ link.Peer, lane link.Lane) int {
	if lane == link.Votes {
		return 1 << 10
	}
	return testFrameLimit
}

func (n *testNode) Receive(peer link.Peer, lane link.Lane, frame []byte) {
	n.mu.Lock()
	assert.True(n.t, n.up[peer.ID()] == peer, "frames come between PeerUp and PeerDown")
	n.frames[lane] = append(n.frames[lane], frame)
	stall := n.stall
	n.mu.Unlock()
	if stall != nil && lane == link.Bulk {
		<-stall
	}
}

// stopReading stalls the Bulk lane until the test ends.
func (n *testNode) stopReading() {
	n.stall = make(chan struct{})
	n.t.Cleanup(func() { close(n.stall) })
}

type warningLog struct {
	cmtlog.Logger
	node *testNode
}

func (l warningLog) Warn(message string, details ...any) {
	l.node.mu.Lock()
	defer l.node.mu.Unlock()
	l.node.warnings = append(l.node.warnings, fmt.Sprintln(message, details))
}

func counted(counters *prometheus.CounterVec, label string) float64 {
	var metric dto.Metric
	_ = counters.WithLabelValues(label).Write(&metric)
	return metric.GetCounter().GetValue()
}
