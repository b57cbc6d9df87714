package p2p

import (
	"context"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/oortbft/oort/internal/wire"
)

const (
	// maxRelays is the most nodes that a link may pass through.
	maxRelays = 4
	// maxReach bounds the peers that a node offers to relay to.
	maxReach           = 1024
	maxCircuitsPerPeer = 512
	reservationLife    = time.Hour
	reservationRetry   = time.Second
)

var errNotKnown = errors.New("relaying is for validators, their sentries and configured peers")

// startRelay makes this node a circuit relay for known peers, and lets them bring it circuits.
func (n *Network) startRelay() error {
	if err := client.AddTransport(n.host, n.host.upgrader); err != nil {
		return err
	}
	// Only links can reserve, and admission bounds those.
	const plenty = 1 << 16
	options := []relay.Option{
		relay.WithACL(relayPolicy{n}),
		relay.WithResources(relay.Resources{
			ReservationTTL: reservationLife, MaxCircuits: maxCircuitsPerPeer, BufferSize: 16 << 10,
			MaxReservations: plenty, MaxReservationsPerIP: plenty, MaxReservationsPerASN: plenty,
		}),
	}
	if n.config.Metrics != nil {
		options = append(options, relay.WithMetricsTracer(relay.NewMetricsTracer(relay.WithRegisterer(n.config.Metrics))))
	}
	service, err := relay.New(n.host, options...)
	if err == nil {
		n.closers = append(n.closers, service)
	}
	return err
}

type relayPolicy struct{ net *Network }

func (p relayPolicy) AllowReserve(id peer.ID, _ ma.Multiaddr) bool { return p.net.knows(id) }

func (p relayPolicy) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
	return p.net.knows(from) && p.net.knows(to)
}

func (n *Network) knows(id peer.ID) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.isKnown(id)
}

// guardRelay adapts the handlers of the relay's two protocols, and returns others as they are.
func (n *Network) guardRelay(l *peerLink, name protocol.ID, serve protocol.HandlerFunc) (protocol.HandlerFunc, error) {
	switch {
	case name != circuit.ProtoIDv2Hop && name != circuit.ProtoIDv2Stop:
		return serve, nil
	case !n.knows(l.id):
		return nil, errNotKnown
	case name == circuit.ProtoIDv2Hop:
		return func(name protocol.ID, stream io.ReadWriteCloser) error {
			return serve(name, nestedStream{stream.(network.Stream)})
		}, nil
	default:
		return serve, nil
	}
}

// A nestedStream hides from the relay that it came through another. libp2p's relay refuses those,
// but two validators that are each behind a sentry need two relays. relayPolicy and maxRelays do
// the job of that refusal.
type nestedStream struct{ network.Stream }

func (s nestedStream) Conn() network.Conn { return nestedConn{s.Stream.Conn()} }

type nestedConn struct{ network.Conn }

func (c nestedConn) RemoteMultiaddr() ma.Multiaddr {
	firstHop, _ := ma.SplitFunc(c.Conn.RemoteMultiaddr(), isCircuit)
	return firstHop
}

// keepReserved lets a known peer relay to this node. It needs n.mu.
func (n *Network) keepReserved(l *peerLink, now time.Time) {
	if now.Before(l.reserveAt) || !n.isKnown(l.id) || !l.usable() {
		return
	}
	l.reserveAt = now.Add(reservationLife / 4)
	n.tasks.Go(func() {
		if _, err := client.Reserve(l.ctx, n.host, peer.AddrInfo{ID: l.id}); err != nil {
			n.mu.Lock()
			defer n.mu.Unlock()
			l.reserveAt = time.Now().Add(reservationRetry)
		}
	})
}

// reach maps each peer that a node will relay to, to the number of relays on its own link there.
type reach map[peer.ID]int

// ownReach needs n.mu.
func (n *Network) ownReach() reach {
	own := reach{}
	for id, l := range n.links {
		if n.isKnown(id) && l.usable() && l.relays < maxRelays && len(own) < maxReach {
			own[id] = l.relays
		}
	}
	return own
}

func (r reach) encode() []byte {
	w := wire.Writer{kindReach}
	w.Int(len(r))
	for _, id := range slices.Sorted(maps.Keys(r)) {
		w.Bytes([]byte(id))
		w.Int(r[id])
	}
	return w
}

func readReach(r *wire.Reader) reach {
	theirs := reach{}
	for range r.Count(maxReach, 2) {
		id := readID(r)
		theirs[id] = r.Int(maxRelays)
	}
	return theirs
}

// relayedRoutes picks one of the shortest ways to a peer, or now and then any way, so that a relay
// that promises and does not deliver is not the only one tried. It needs n.mu.
func (n *Network) relayedRoutes(id peer.ID) []route {
	var routes []route
	for _, l := range n.links {
		beyond, offered := l.reach[id]
		if relays := l.relays + 1 + beyond; offered && relays <= maxRelays && n.isKnown(l.id) && l.usable() {
			routes = append(routes, route{relay: l, relays: relays})
		}
	}
	if len(routes) == 0 {
		return nil
	}
	rand.Shuffle(len(routes), func(i, j int) { routes[i], routes[j] = routes[j], routes[i] })
	if time.Since(n.targets[id].relaySince) < relayDelay+2*dialInterval {
		slices.SortStableFunc(routes, func(a, b route) int { return a.relays - b.relays })
	}
	return routes[:1]
}

// dialThrough makes a connection to id inside a circuit. It is encrypted from end to end.
func (n *Network) dialThrough(ctx context.Context, through *peerLink, id peer.ID) (transport.CapableConn, error) {
	stream, err := openStream(ctx, through.conn, circuit.ProtoIDv2Hop)
	if err != nil {
		return nil, err
	}
	// libp2p's client waits a minute for the relay whatever the context says, and queues other dials
	// behind that one. So each dial has a client of its own, and a stream that can be reset.
	keep := context.AfterFunc(ctx, func() { _ = stream.Reset() })
	defer keep()
	// It is not closed: it holds nothing, and closing would remove the host's handler for circuits.
	dialler, err := client.New(hopHost{Host: n.host, hop: stream}, n.host.upgrader)
	if err != nil {
		return nil, errors.Join(err, stream.Reset())
	}
	conn, err := dialler.Dial(ctx, ma.StringCast("/p2p/"+through.idText+"/p2p-circuit"), id)
	if err != nil {
		_ = stream.Reset()
	}
	return conn, err
}

// A hopHost gives the relay client a stream that is open already.
type hopHost struct {
	host.Host
	hop network.Stream
}

func (h hopHost) NewStream(context.Context, peer.ID, ...protocol.ID) (network.Stream, error) {
	return h.hop, nil
}
