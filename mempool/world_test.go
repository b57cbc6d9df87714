package mempool

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/oortbft/oort/internal/link"
)

// A world is pools on links that take time. It is for a synctest bubble, whose clock does not depend on the machine.
type world struct {
	// bytesPerSecond is each node's upload. gossipDelay is what gossip takes beyond a link's delay, and may be negative.
	bytesPerSecond     int
	delay, gossipDelay time.Duration
	// final is whether every node is linked to every validator.
	final bool
}

var fastLinks = world{bytesPerSecond: 1e9, delay: 50 * time.Millisecond}

// A worldNode is a pool and its Network.
type worldNode struct {
	*testPool
	world
	name     string
	ctx      context.Context
	handler  link.Handler
	onGossip func(link.Peer, []byte) bool
	received atomic.Int64

	mu        sync.Mutex
	peers     []*worldPeer
	busyUntil time.Time
}

// A worldPeer is one node's end of a link.
type worldPeer struct {
	from, to     *worldNode
	back         *worldPeer
	lane, gossip chan parcel
}

type parcel struct {
	data    []byte
	arrives time.Time
}

func newWorld(t *testing.T, count int, w world, changes ...func(*Config)) (nodes []*worldNode) {
	for i := range count {
		n := &worldNode{world: w, name: string(rune('a' + i)), ctx: t.Context()}
		n.testPool = newPool(t, append(changes, func(c *Config) { c.Network = n })...)
		nodes = append(nodes, n)
	}
	t.Cleanup(func() { time.Sleep(time.Minute) }) // the bubble's clock stops with the test, and senders pause
	return nodes
}

func connect(a, b *worldNode) {
	there, back := &worldPeer{from: a, to: b}, &worldPeer{from: b, to: a}
	there.back, back.back = back, there
	for _, p := range []*worldPeer{there, back} {
		p.lane, p.gossip = make(chan parcel, 1<<14), make(chan parcel, 1<<14)
		p.from.mu.Lock()
		p.from.peers = append(p.from.peers, p)
		p.from.mu.Unlock()
		p.from.handler.PeerUp(p)
	}
	for _, p := range []*worldPeer{there, back} {
		go p.deliver(p.lane, func(frame []byte) { p.to.handler.Receive(p.back, link.Txs, frame) })
		go p.deliver(p.gossip, func(batch []byte) {
			if p.to.onGossip(p.back, batch) {
				p.to.Gossip(batch)
			}
		})
	}
}

func connectAll(nodes []*worldNode) {
	for i, n := range nodes {
		for _, other := range nodes[:i] {
			connect(n, other)
		}
	}
}

func (p *worldPeer) deliver(parcels chan parcel, receive func([]byte)) {
	for {
		select {
		case next := <-parcels:
			select {
			case <-time.After(time.Until(next.arrives)):
			case <-p.to.ctx.Done():
				return
			}
			p.to.received.Add(int64(len(next.data)))
			receive(next.data)
		case <-p.to.ctx.Done():
			return
		}
	}
}

// upload needs n.mu.
func (n *worldNode) upload(data []byte, delay time.Duration) parcel {
	if now := time.Now(); n.busyUntil.Before(now) {
		n.busyUntil = now
	}
	n.busyUntil = n.busyUntil.Add(time.Duration(len(data)) * time.Second / time.Duration(n.bytesPerSecond))
	return parcel{data, n.busyUntil.Add(delay)}
}

func (n *worldNode) Gossip(batch []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, p := range n.peers {
		p.gossip <- n.upload(batch, n.delay+n.gossipDelay)
	}
}

func (p *worldPeer) Send(_ link.Lane, frame []byte) {
	p.from.mu.Lock()
	defer p.from.mu.Unlock()
	p.lane <- p.from.upload(frame, p.from.delay)
}

func (n *worldNode) Handle(h link.Handler, _ ...link.Lane)       { n.handler = h }
func (n *worldNode) HandleGossip(h func(link.Peer, []byte) bool) { n.onGossip = h }
func (n *worldNode) ReachesValidators() bool                     { return n.final }
func (p *worldPeer) ID() string                                  { return p.to.name }
func (p *worldPeer) Validator() []byte                           { return nil }
func (p *worldPeer) Trusted() bool                               { return true }
func (p *worldPeer) Drop(reason error)                           { p.from.t.Errorf("dropped a peer: %v", reason) }
