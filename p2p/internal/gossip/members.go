package gossip

import (
	"errors"
	"maps"
	"slices"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"golang.org/x/time/rate"

	"github.com/oortbft/oort/p2p/internal/links"
	"github.com/oortbft/oort/p2p/internal/metrics"
)

const (
	// messagesPerSecond bounds what one peer can add to the cache of messages seen. A stranger's
	// message counts strangerCost times, and once more for each strangerBytes.
	messagesPerSecond = 2000
	strangerCost      = 4
	strangerBytes     = 2 << 10
	// grace is how long a link may be missing from gossipsub, besides its round trips.
	grace = 5 * time.Second
)

var (
	errRate    = errors.New("too many gossip messages")
	errMissing = errors.New("gossipsub lost the peer")
)

// A member is a link that gossipsub may use.
type member struct {
	link *links.Link
	rate *rate.Limiter
	// lastPresent is by the link's HeardFor, since on a narrow path the peer's subscription waits behind
	// whatever it sent first. It belongs to the goroutine that calls Repair.
	lastPresent time.Duration
}

func (g *Gossip) member(id peer.ID) *member {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.members[id]
}

// serve brings a link into gossipsub, once that has let go of the peer's previous link: when it does,
// it forgets the peer's subscription, whichever stream that came by.
func (g *Gossip) serve(l *links.Link) {
	links.Await(l.Context(), time.Second, func() bool { return !slices.Contains(g.pubsub.ListPeers(""), l.Peer()) })
	g.mu.Lock()
	g.members[l.Peer()] = &member{
		link: l, rate: rate.NewLimiter(messagesPerSecond, messagesPerSecond), lastPresent: l.Liveness().HeardFor(),
	}
	g.mu.Unlock()
	l.Share()
	g.announce(l.Peer())

	<-l.Context().Done()
	g.mu.Lock()
	defer g.mu.Unlock()
	delete(g.members, l.Peer()) // the peer's next link waits for this to return
}

// announce stands in for identify, from which gossipsub expects to learn of peers.
func (g *Gossip) announce(id peer.ID) {
	_ = g.newPeers.Emit(event.EvtPeerProtocolsUpdated{Peer: id, Added: []protocol.ID{pubsub.GossipSubID_v12}})
}

// Present are the peers that gossipsub sends to.
func (g *Gossip) Present() []peer.ID { return g.topic.ListPeers() }

// Repair finds links that gossipsub has lost, as it does after a stream fails. It asks gossipsub to
// try again, and if that does not help, starts the link afresh.
func (g *Gossip) Repair() {
	present := g.Present()
	g.mu.Lock()
	members := maps.Clone(g.members)
	g.mu.Unlock()
	for id, m := range members {
		switch {
		case slices.Contains(present, id) || !m.link.Usable():
			m.lastPresent = m.link.Liveness().HeardFor()
		case m.link.Liveness().HeardFor()-m.lastPresent > grace+2*m.link.Liveness().SetUpTook():
			g.metrics.Drops.WithLabelValues("gossip").Inc()
			m.link.End(errMissing)
		default:
			g.announce(id)
		}
	}
}

// Inspect sees all that arrives, before gossipsub discards the duplicates.
func (g *Gossip) Inspect(from peer.ID, rpc *pubsub.RPC) error {
	m := g.member(from)
	if m == nil {
		return links.ErrNoLink
	}
	size := bytesIn(rpc)
	m.link.Traffic().CountReceived(metrics.Gossip, size)
	cost := len(rpc.Publish)
	if !m.link.Trusted() {
		cost = cost*strangerCost + size/strangerBytes
	}
	if !m.rate.AllowN(time.Now(), cost) {
		g.lost("rate", len(rpc.Publish))
		return errRate
	}
	return nil
}

func bytesIn(rpc *pubsub.RPC) (size int) {
	for _, message := range rpc.Publish {
		size += len(message.Data)
	}
	return size
}
