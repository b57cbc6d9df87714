// Package links turns connections into links: it greets, admits and ranks them, and carries frames and
// control messages on them. It asks the directory who a peer is, and never dials.
package links

import (
	"context"
	"errors"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/directory"
	"github.com/oortbft/oort/p2p/internal/hello"
	"github.com/oortbft/oort/p2p/internal/lanes"
	"github.com/oortbft/oort/p2p/internal/metrics"
	"github.com/oortbft/oort/p2p/internal/peerlog"
	"github.com/oortbft/oort/p2p/internal/transport"
)

var (
	errDead         = errors.New("nothing has arrived for a minute")
	errDisconnected = errors.New("the connection closed")
)

// Config is what a table works with.
type Config struct {
	Host      *transport.Host
	Directory *directory.Directory
	Metrics   *metrics.Metrics
	Log       *peerlog.Log

	ChainID     string
	GenesisHash []byte
	Settings    map[string]string
	Info        hello.Info
	MaxInbound  int
	// SeedMode makes room for a newcomer by ending the link of the stranger that has been here longest.
	SeedMode bool
	// Filter may refuse a peer whose hello is in order.
	Filter func(ctx context.Context, conn network.Conn) error
	// Now is the wall clock, which is compared with peers' and used for nothing else.
	Now func() time.Time
}

// A Table holds the links. Its methods are safe for concurrent use, but for those that say "before Start".
type Table struct {
	config   Config
	self     peer.ID
	instance uint64
	ctx      context.Context
	started  chan struct{}
	changed  chan struct{}
	tasks    sync.WaitGroup

	handlers []link.Handler
	lanes    [link.LaneCount]link.Handler
	topics   map[byte]Topic
	share    func(*Link)

	limits lanes.Limits

	mu sync.Mutex
	// conns holds every connection, admitted those that became links and have not quite ended, and
	// links the latest of them for each peer.
	conns    map[network.Conn]*session
	admitted map[*Link]bool
	links    map[peer.ID]*Link
	// A paused peer is kept out. A postponed one is only not dialled.
	pauses, postponed Deadlines
	// duplicateReports has the peers that have lately refused this node, as another has its key.
	duplicateReports Deadlines
}

// New takes over the host's connections and streams. Every link ends with ctx.
func New(ctx context.Context, config Config) *Table {
	t := &Table{
		config: config, self: config.Host.ID(), instance: rand.Uint64(), ctx: ctx, started: make(chan struct{}),
		changed: make(chan struct{}, 1), topics: map[byte]Topic{}, share: (*Link).Share,
		conns: map[network.Conn]*session{}, admitted: map[*Link]bool{}, links: map[peer.ID]*Link{},
		pauses: Deadlines{}, postponed: Deadlines{}, duplicateReports: Deadlines{},
	}
	config.Host.SetStreamHandler(linkProtocol, nil) // served by handleStream itself
	config.Host.Network().SetStreamHandler(t.handleStream)
	config.Host.Network().Notify(&network.NotifyBundle{ConnectedF: t.connected, DisconnectedF: t.disconnected})
	return t
}

// connected starts a session on a new connection. The swarm calls it before it accepts any stream.
func (t *Table) connected(_ network.Network, conn network.Conn) {
	s := newSession(t, conn)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return // closing the swarm closes the connection
	}
	t.conns[conn] = s
	t.tasks.Go(s.run)
}

func (t *Table) disconnected(_ network.Network, conn network.Conn) {
	if s := t.sessionOn(conn); s != nil {
		// The control stream may still hold the peer's goodbye, which says more.
		time.AfterFunc(goodbyeTimeout, func() { s.link.End(errDisconnected) })
	}
}

func (t *Table) sessionOn(conn network.Conn) *session {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.conns[conn]
}

// Handle gives lanes to a handler, before Start.
func (t *Table) Handle(handler link.Handler, lanes ...link.Lane) {
	t.handlers = append(t.handlers, handler)
	for _, lane := range lanes {
		t.lanes[lane] = handler
	}
}

// AddTopic gives a kind of control message to another package, before Start.
func (t *Table) AddTopic(kind byte, topic Topic) { t.topics[kind] = topic }

// ShareWith sets, before Start, what calls Share on each link. It runs on a goroutine of that link's,
// and may go on until the link ends.
func (t *Table) ShareWith(share func(*Link)) { t.share = share }

// Start begins to admit peers.
func (t *Table) Start() { close(t.started) }

// Changed has a value after a link has come or gone, or the directory has changed. It is for one reader.
func (t *Table) Changed() <-chan struct{} { return t.changed }

func (t *Table) noteChange() {
	select {
	case t.changed <- struct{}{}:
	default:
	}
}

// Wait returns once the handlers have been told that every link is down. It follows the end of ctx.
func (t *Table) Wait() {
	t.mu.Lock()
	clear(t.conns) // whoever had the lock has started its task, and none starts later
	t.mu.Unlock()
	t.tasks.Wait()
}

// Addresses are where this node says it can be reached, with its ID.
func (t *Table) Addresses() []string {
	announced := t.config.Host.Addrs()
	addresses := make([]string, len(announced))
	for i, one := range announced {
		addresses[i] = one.String() + "/p2p/" + t.self.String()
	}
	return addresses
}

// To returns nil if there is no link.
func (t *Table) To(id peer.ID) *Link {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.links[id]
}

// All returns the links that are up.
func (t *Table) All() []*Link {
	t.mu.Lock()
	defer t.mu.Unlock()
	all := make([]*Link, 0, len(t.links))
	for _, l := range t.links {
		if l.ctx.Err() == nil {
			all = append(all, l)
		}
	}
	return all
}

// CountUsable says how many of the seats' holders have a usable link, or are this node.
func (t *Table) CountUsable(seats map[string]peer.ID) (count int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, id := range seats {
		if id == t.self || t.links[id].Usable() {
			count++
		}
	}
	return count
}

// EndAll ends every connection, whether or not it is a link yet.
func (t *Table) EndAll(reason error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, s := range t.conns {
		s.link.End(reason)
	}
}

// Sweep ends the links that have long been silent, and compares clocks. One goroutine calls it, about
// once a second.
func (t *Table) Sweep() {
	all := t.All()
	for _, l := range all {
		if l.liveness.Silence() > transport.DeadLimit {
			l.End(errDead)
		}
	}
	t.reportClocks(all)
}
