// Package relay links peers that cannot dial each other: through libp2p circuits, and then, if it is
// asked to, through their NATs.
package relay

import (
	"context"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	tpt "github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	libp2prelay "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/oortbft/oort/p2p/internal/control"
	"github.com/oortbft/oort/p2p/internal/directory"
	"github.com/oortbft/oort/p2p/internal/hello"
	"github.com/oortbft/oort/p2p/internal/links"
	"github.com/oortbft/oort/p2p/internal/transport"
)

const (
	maxCircuitsPerPeer = 512
	reservationLife    = time.Hour
	reservationRetry   = time.Second
)

// Config is what a relay works with.
type Config struct {
	Host      *transport.Host
	Links     *links.Table
	Directory *directory.Directory
	// Metrics may be nil.
	Metrics prometheus.Registerer
}

// A Relay carries circuits between known peers, and knows who can carry this node's.
type Relay struct {
	config  Config
	host    host.Host
	service *libp2prelay.Relay
	tasks   sync.WaitGroup

	mu sync.Mutex
	// reach is this node's own, as last encoded.
	reach      []byte
	neighbours map[*links.Link]*neighbour
}

// A neighbour is a link, as one to relay over.
type neighbour struct {
	reach     reach
	sent      []byte
	reserveAt time.Time
}

// New makes this node a circuit relay for known peers, and lets them bring it circuits.
func New(config Config) (r *Relay, err error) {
	r = &Relay{config: config, neighbours: map[*links.Link]*neighbour{}}
	guard := policy{config.Directory}
	r.host = guardedHost{Host: config.Links.Host(), swarm: config.Host.Network(), policy: guard}
	config.Links.AddTopic(control.Reach, r)
	if err := client.AddTransport(r.host, config.Host.Upgrader); err != nil {
		return nil, err
	}
	// Only links can reserve, and admission bounds those.
	const plenty = 1 << 16
	options := []libp2prelay.Option{
		libp2prelay.WithACL(guard),
		libp2prelay.WithResources(libp2prelay.Resources{
			ReservationTTL: reservationLife, MaxCircuits: maxCircuitsPerPeer, BufferSize: 16 << 10,
			MaxReservations: plenty, MaxReservationsPerIP: plenty, MaxReservationsPerASN: plenty,
		}),
	}
	if config.Metrics != nil {
		tracer := libp2prelay.NewMetricsTracer(libp2prelay.WithRegisterer(config.Metrics))
		options = append(options, libp2prelay.WithMetricsTracer(tracer))
	}
	r.service, err = libp2prelay.New(r.host, options...)
	return r, err
}

// Close follows the end of all links, and of the calls to Tend.
func (r *Relay) Close() error {
	r.tasks.Wait()
	return r.service.Close()
}

// Tend works out whom this node can relay to, and lets known peers relay to it.
func (r *Relay) Tend(now time.Time) {
	all, view, own := r.config.Links.All(), r.config.Directory.View(), reach{}
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.neighbours, func(l *links.Link, _ *neighbour) bool { return l.Context().Err() != nil })
	for _, l := range all {
		if !view.Known(l.Peer()) || !l.Usable() {
			continue
		}
		if l.Relays() < hello.MaxRelays && len(own) < maxReach {
			own[l.Peer()] = l.Relays()
		}
		if n := r.neighbour(l); l.Shared() && !now.Before(n.reserveAt) {
			n.reserveAt = now.Add(reservationLife / 4)
			r.tasks.Go(func() { r.reserve(l, n) })
		}
	}
	r.reach = own.encode()
}

// neighbour needs r.mu.
func (r *Relay) neighbour(l *links.Link) *neighbour {
	if r.neighbours[l] == nil {
		r.neighbours[l] = &neighbour{}
	}
	return r.neighbours[l]
}

func (r *Relay) reserve(l *links.Link, n *neighbour) {
	if _, err := client.Reserve(l.Context(), r.host, peer.AddrInfo{ID: l.Peer()}); err != nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		n.reserveAt = time.Now().Add(reservationRetry)
	}
}

// Dial makes a connection to id inside a circuit. It is encrypted from end to end.
func (r *Relay) Dial(ctx context.Context, through *links.Link, id peer.ID) (tpt.CapableConn, error) {
	stream, err := transport.OpenStream(ctx, through.Conn(), circuit.ProtoIDv2Hop)
	if err != nil {
		return nil, err
	}
	// libp2p's client waits a minute for the relay whatever the context says, and queues other dials
	// behind that one. So each dial has a client of its own, and a stream that can be reset.
	keep := context.AfterFunc(ctx, func() { _ = stream.Reset() })
	defer keep()
	// It is not closed: it holds nothing, and closing would remove the host's handler for circuits.
	dialler, err := client.New(hopHost{Host: r.host, hop: stream}, r.config.Host.Upgrader)
	if err != nil {
		return nil, errors.Join(err, stream.Reset())
	}
	conn, err := dialler.Dial(ctx, ma.StringCast("/p2p/"+through.ID()+"/p2p-circuit"), id)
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
