// Package transport is the libp2p host: sockets, encryption, multiplexing and the limits on connections.
// It knows nothing of links or validators.
package transport

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"syscall"
	"time"

	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/pnet"
	"github.com/libp2p/go-libp2p/core/sec"
	tpt "github.com/libp2p/go-libp2p/core/transport"
	blankhost "github.com/libp2p/go-libp2p/p2p/host/blank"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	libp2pquic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/oortbft/oort/p2p/internal/address"
)

const (
	// SetUpTimeout bounds a handshake, and then the hellos. Each takes up to three round trips.
	SetUpTimeout = time.Minute
	// DeadLimit is when to give a silent connection up.
	DeadLimit = time.Minute
)

// Config holds a host's settings.
type Config struct {
	Key libp2pcrypto.PrivKey
	ID  peer.ID
	// NetworkKey, if set, closes the host to all who lack it. It leaves only TCP.
	NetworkKey pnet.PSK
	MaxInbound int
	Sockets    Sockets
	// Metrics may be nil.
	Metrics prometheus.Registerer
}

// A Host is a libp2p host put together from its parts. The ready-made one asks every peer to identify
// itself, which costs each connection a round trip, gives up after five seconds, and fills the peerstore
// with addresses that the operator did not choose. It has no connection manager either: admission
// bounds the links, so nothing needs trimming and a validator is never trimmed.
type Host struct {
	*blankhost.BlankHost
	Upgrader tpt.Upgrader

	config    Config
	swarm     *swarm.Swarm
	resources *resources
	adopter   *adopter
	announced []ma.Multiaddr
	closers   []io.Closer
}

// New returns a host that is not listening yet.
func New(config Config) (*Host, error) {
	h := &Host{config: config, adopter: newAdopter()}
	if err := h.build(); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// build leaves what must be closed in h.closers, whether or not it fails.
func (h *Host) build() error {
	id, key := h.config.ID, h.config.Key
	store, err := pstoremem.NewPeerstore()
	if err != nil {
		return err
	}
	h.closers = append(h.closers, store)
	if err := errors.Join(store.AddPrivKey(id, key), store.AddPubKey(id, key.GetPublic())); err != nil {
		return err
	}
	if h.resources, err = newResources(h.config); err != nil {
		return err
	}
	h.closers = append(h.closers, h.resources)
	quicSockets, err := h.newQUICSockets()
	if err != nil {
		return err
	}
	h.closers = append(h.closers, quicSockets)

	bus := eventbus.NewBus()
	if h.swarm, err = swarm.NewSwarm(id, store, bus, swarm.WithResourceManager(h.resources)); err != nil {
		return err
	}
	h.closers = append(h.closers, h.swarm)
	h.BlankHost = blankhost.NewBlankHost(h.swarm, blankhost.WithEventBus(bus))
	if h.BlankHost == nil {
		return errors.New("libp2p could not make a host")
	}
	return errors.Join(h.addTCP(), h.addQUIC(quicSockets),
		h.swarm.AddTransport(h.adopter), h.swarm.Listen(adopterAddress))
}

func (h *Host) addTCP() error {
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: newActivityMuxer()}}
	withNoise, err := noise.New(noise.ID, h.config.Key, muxers)
	if err != nil {
		return err
	}
	withTLS, err := libp2ptls.New(libp2ptls.ID, h.config.Key, muxers)
	if err != nil {
		return err
	}
	plain, err := upgrader.New([]sec.SecureTransport{withNoise, withTLS}, muxers, h.config.NetworkKey, h.resources, nil,
		upgrader.WithAcceptTimeout(SetUpTimeout))
	if err != nil {
		return err
	}
	h.Upgrader = quietUpgrader{plain}
	// With reuseport a second node could bind a busy port, and overlapping dials would collide.
	overTCP, err := tcp.NewTCPTransport(h.Upgrader, h.resources, nil,
		tcp.DisableReuseport(), tcp.WithConnectionTimeout(SetUpTimeout))
	if err != nil {
		return err
	}
	return h.swarm.AddTransport(overTCP)
}

func (h *Host) addQUIC(sockets *quicreuse.ConnManager) error {
	if h.config.NetworkKey != nil {
		return nil
	}
	overQUIC, err := libp2pquic.NewTransport(h.config.Key, sockets, nil, nil, h.resources)
	if err != nil {
		return err
	}
	return h.swarm.AddTransport(overQUIC)
}

// Listen binds, and settles what Addrs returns: announce, or else what was bound.
func (h *Host) Listen(listen, announce []ma.Multiaddr) error {
	for _, local := range listen {
		if err := h.swarm.AddListenAddr(local); errors.Is(err, syscall.EADDRINUSE) {
			return fmt.Errorf("cannot listen for peers on %s: %w; stop what is using the port, or change p2p.laddr",
				local, err)
		} else if err != nil {
			return fmt.Errorf("cannot listen for peers on %s: %w", local, err)
		}
	}
	h.announced = announce
	if len(announce) == 0 {
		h.announced = h.bound()
	}
	return nil
}

// bound lists the addresses that reach farthest first.
func (h *Host) bound() (all []ma.Multiaddr) {
	for _, local := range h.swarm.ListenAddresses() {
		if address.IsTransport(local) {
			// An address family that no interface has leaves nothing to announce.
			resolved, _ := manet.ResolveUnspecifiedAddresses([]ma.Multiaddr{local}, nil)
			all = append(all, resolved...)
		}
	}
	all = slices.DeleteFunc(all, func(a ma.Multiaddr) bool { return address.ScopeOf(a) == address.ScopeNone })
	slices.SortFunc(all, func(a, b ma.Multiaddr) int {
		if wider := address.ScopeOf(b) - address.ScopeOf(a); wider != 0 {
			return int(wider)
		}
		return a.Compare(b)
	})
	return all[:min(len(all), address.Max)]
}

// Addrs are where this node says it can be reached.
func (h *Host) Addrs() []ma.Multiaddr { return slices.Clone(h.announced) }

// Dial makes a connection, for Adopt. It goes to the transport itself. The swarm's own dialling backs off
// for minutes, and will not make a second connection to a peer while the first, however dead, is open.
func (h *Host) Dial(ctx context.Context, remote ma.Multiaddr, id peer.ID) (tpt.CapableConn, error) {
	dialler := h.swarm.TransportForDialing(remote)
	if dialler == nil {
		return nil, fmt.Errorf("no transport dials %s", remote)
	}
	conn, err := dialler.Dial(ctx, remote, id)
	socket, _ := errors.AsType[*net.OpError](err)
	if reached := socket == nil || socket.Op != "dial"; err != nil && reached && h.config.NetworkKey != nil {
		return nil, fmt.Errorf("%w; check that both nodes have the same private network key", err)
	}
	return conn, err
}

// ForgetKeys drops what the swarm keeps of everyone who ever connected.
func (h *Host) ForgetKeys() {
	store := h.Peerstore()
	for _, id := range store.PeersWithKeys() {
		if id != h.ID() && len(h.swarm.ConnsToPeer(id)) == 0 {
			store.RemovePeer(id)
		}
	}
}

// Close ends every connection.
func (h *Host) Close() (err error) {
	for _, closer := range slices.Backward(h.closers) {
		err = errors.Join(err, closer.Close())
	}
	return err
}
