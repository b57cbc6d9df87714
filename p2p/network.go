package p2p

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/types"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/link"
)

const (
	// tendInterval is how often links are looked over and dials started.
	tendInterval = 100 * time.Millisecond
	// tendsPerSweep is how many of those pass between the slower chores.
	tendsPerSweep = 10
)

var errNewRecord = errors.New("this node has a new validator record")

// A Network is one node's links to the others. Its methods are safe for concurrent use, except that
// handlers are set before Start.
type Network struct {
	config Config
	// Of parsedConfig only peers changes after New, under mu.
	parsedConfig
	logger   cmtlog.Logger
	throttle throttle
	metrics  *metrics

	host      *linkHost
	resources *resources
	gossip    *gossip
	names     *resolver
	closers   []io.Closer

	handlers []link.Handler
	lanes    [link.LaneCount]link.Handler

	ctx           context.Context
	stop          context.CancelCauseFunc
	started       chan struct{}
	tasks         sync.WaitGroup
	start         func()
	close         func() error
	maxBlockBytes atomic.Int64

	mu     sync.Mutex
	record *Record
	// conns holds every connection, admitted those that became links and have not quite ended, and
	// links the latest of them for each peer.
	conns    map[network.Conn]*peerLink
	admitted map[*peerLink]bool
	links    map[peer.ID]*peerLink

	validators map[string]*seat // by consensus address
	roles      map[peer.ID]role
	book       map[peer.ID]*bookEntry
	stamp      uint64
	reach      []byte // as last encoded

	targets           map[peer.ID]*target
	exploring         int
	pauses, postponed map[peer.ID]time.Time
}

// New checks the configuration and binds the listen addresses. No link is made before Start.
func New(config Config) (*Network, error) {
	parsed, err := config.parse()
	if err != nil {
		return nil, err
	}
	n := &Network{
		config: config, parsedConfig: parsed, logger: config.Logger, names: newResolver(), started: make(chan struct{}),
		conns: map[network.Conn]*peerLink{}, admitted: map[*peerLink]bool{}, links: map[peer.ID]*peerLink{},
		book: map[peer.ID]*bookEntry{}, targets: map[peer.ID]*target{},
		pauses: map[peer.ID]time.Time{}, postponed: map[peer.ID]time.Time{},
	}
	if n.logger == nil {
		n.logger = cmtlog.NewNopLogger()
	}
	n.ctx, n.stop = context.WithCancelCause(context.Background())
	n.start, n.close = sync.OnceFunc(n.startTending), sync.OnceValue(n.shutDown)
	n.SetMaxBlockBytes(types.DefaultBlockParams().MaxBytes)
	if err := n.build(); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Network) build() (err error) {
	if n.metrics, err = newMetrics(n.config); err != nil {
		return err
	}
	for _, step := range []func() error{n.buildHost, n.startGossip, n.startRelay, n.bind} {
		if err := step(); err != nil {
			return err
		}
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.refresh()
	if n.config.Exchange {
		return n.signOwnAddresses()
	}
	return nil
}

// Handle gives lanes to a handler, before Start. What arrives on a lane without one is discarded.
func (n *Network) Handle(handler link.Handler, lanes ...link.Lane) {
	n.handlers = append(n.handlers, handler)
	for _, lane := range lanes {
		n.lanes[lane] = handler
	}
}

// Start begins to dial and to admit peers.
func (n *Network) Start() { n.start() }

func (n *Network) startTending() {
	close(n.started)
	n.tasks.Go(func() {
		ticker := time.NewTicker(tendInterval)
		defer ticker.Stop()
		for round := 0; n.ctx.Err() == nil; round++ {
			n.tend(time.Now())
			if round%tendsPerSweep == 0 {
				n.sweep()
			}
			select {
			case <-ticker.C:
			case <-n.ctx.Done():
			}
		}
	})
}

func (n *Network) tend(now time.Time) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, l := range n.links {
		if l.hearing.silence() > deadLimit {
			l.end(errDead)
		}
		n.keepReserved(l, now)
	}
	n.reach = n.ownReach().encode()
	for id, t := range n.targets {
		n.pursue(id, t, now)
	}
	n.explore(now)
}

func (n *Network) sweep() {
	n.gossip.repair()
	n.mu.Lock()
	defer n.mu.Unlock()
	n.refreshTargets() // the book may have grown
	n.measure()
	// The swarm keeps the key of everyone who ever connected.
	store := n.host.Peerstore()
	for _, id := range store.PeersWithKeys() {
		if id != n.id && n.links[id] == nil {
			store.RemovePeer(id)
		}
	}
}

// Close ends every link, and returns once the handlers have been told. No handler may block for ever.
func (n *Network) Close() error { return n.close() }

func (n *Network) shutDown() error {
	n.mu.Lock()
	n.stop(errClosing)
	n.mu.Unlock()
	n.tasks.Wait()
	return closeInReverse(n.closers)
}

// SetMaxBlockBytes sizes the queues for the chain's blocks. As in CometBFT, -1 means the largest.
func (n *Network) SetMaxBlockBytes(bytes int64) {
	if bytes < 0 {
		bytes = types.MaxBlockSizeBytes
	}
	n.maxBlockBytes.Store(bytes)
}

// SetRecord sets the record that this node shows its peers. Since a link's validator never changes,
// every link starts afresh.
func (n *Network) SetRecord(record *Record) error {
	if err := record.verifyFor(n.config.ChainID, n.id); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.record != nil && slices.Equal(n.record.Marshal(), record.Marshal()) {
		return nil
	}
	n.record = record
	if !n.learnRecord(record) {
		n.complain(n.validators[record.address()].id, "The validator key is in use twice", errKeyShared)
	}
	for _, l := range n.conns {
		l.end(errNewRecord)
	}
	n.refresh()
	return nil
}

// AddPeers adds to Config.Peers.
func (n *Network) AddPeers(addresses []string) error {
	added, err := parsePeers(addresses, n.id)
	if err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	for id, addresses := range added {
		for _, address := range addresses {
			if !slices.ContainsFunc(n.peers[id], address.Equal) {
				n.peers[id] = append(n.peers[id], address)
			}
		}
	}
	n.refresh()
	return nil
}

// ID is this node's peer ID.
func (n *Network) ID() string { return n.id.String() }

// Addresses are where this node says it can be reached, in the form that Config.Peers takes.
func (n *Network) Addresses() []string {
	addresses := make([]string, len(n.announce))
	for i, address := range n.announce {
		addresses[i] = address.String() + "/p2p/" + n.ID()
	}
	return addresses
}

// PeerInfo describes a link.
type PeerInfo struct {
	ID      string
	NodeKey crypto.PubKey
	// Validator is the consensus address whose key the peer has proved to hold, or nil.
	Validator []byte
	// Info and Addresses are what the peer says of itself.
	Info
	Addresses []string
	// RemoteAddress is the other end of the connection. RemoteIP is empty for a relayed link.
	RemoteAddress, RemoteIP string
	Outbound, Relayed       bool
	Since                   time.Time
	// Sent and Received count the bytes of frames.
	Sent, Received int64
}

// Peers describes the links that are up, in the order of their IDs.
func (n *Network) Peers() []PeerInfo {
	n.mu.Lock()
	defer n.mu.Unlock()
	peers := make([]PeerInfo, 0, len(n.links))
	for _, l := range n.links {
		if l.ctx.Err() != nil {
			continue
		}
		key, _ := l.conn.RemotePublicKey().Raw() // an ed25519 key is its own bytes
		info := PeerInfo{
			ID: l.idText, NodeKey: ed25519.PubKey(key), Validator: l.validator,
			Info: l.theirs.info, Addresses: l.theirs.addresses, RemoteAddress: l.conn.RemoteMultiaddr().String(),
			Outbound: l.outbound, Relayed: l.relays > 0, Since: l.opened, Sent: l.sent.Load(), Received: l.received.Load(),
		}
		if !info.Relayed {
			info.RemoteIP = ipOf(l.conn.RemoteMultiaddr()).String()
		}
		peers = append(peers, info)
	}
	slices.SortFunc(peers, func(a, b PeerInfo) int { return strings.Compare(a.ID, b.ID) })
	return peers
}

// linkTo returns nil if there is no link.
func (n *Network) linkTo(id peer.ID) *peerLink {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.links[id]
}
