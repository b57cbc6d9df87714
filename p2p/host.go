package p2p

import (
	"context"
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"syscall"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/core/transport"
	blankhost "github.com/libp2p/go-libp2p/p2p/host/blank"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	libp2pquic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/quic-go/quic-go"
)

// A linkHost is a libp2p host put together from its parts. The ready-made one runs identify, which
// costs every connection a round trip, gives up after five seconds, and fills the peerstore with
// addresses that the operator did not choose. It has no connection manager either: admission
// bounds the links, so nothing needs trimming and a validator is never trimmed.
type linkHost struct {
	*blankhost.BlankHost
	net      *Network
	swarm    *swarm.Swarm
	upgrader transport.Upgrader
	adopter  *adopter
}

// buildHost leaves what must be closed in n.closers, whether or not it fails.
func (n *Network) buildHost() error {
	store, err := pstoremem.NewPeerstore()
	if err != nil {
		return err
	}
	n.closers = append(n.closers, store)
	if err := errors.Join(store.AddPrivKey(n.id, n.key), store.AddPubKey(n.id, n.key.GetPublic())); err != nil {
		return err
	}
	if n.resources, err = newResources(n.peers, n.config); err != nil {
		return err
	}
	n.closers = append(n.closers, n.resources)
	quicSockets, err := n.newQUICSockets()
	if err != nil {
		return err
	}
	n.closers = append(n.closers, quicSockets)

	h := &linkHost{net: n, adopter: newAdopter()}
	bus := eventbus.NewBus()
	if h.swarm, err = swarm.NewSwarm(n.id, store, bus, swarm.WithResourceManager(n.resources)); err != nil {
		return err
	}
	n.closers = append(n.closers, h.swarm)
	if h.BlankHost = blankhost.NewBlankHost(h.swarm, blankhost.WithEventBus(bus)); h.BlankHost == nil {
		return errors.New("libp2p could not make a host")
	}
	n.host = h
	h.SetStreamHandler(linkProtocol, nil) // served by handleStream itself
	h.swarm.SetStreamHandler(h.handleStream)
	h.swarm.Notify(&network.NotifyBundle{ConnectedF: n.connected, DisconnectedF: n.disconnected})
	return h.addTransports(quicSockets)
}

func (h *linkHost) addTransports(quicSockets *quicreuse.ConnManager) error {
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: newHearingMuxer()}}
	security, err := noise.New(noise.ID, h.net.key, muxers)
	if err != nil {
		return err
	}
	resources := h.net.resources
	plain, err := upgrader.New([]sec.SecureTransport{security}, muxers, nil, resources, nil, upgrader.WithAcceptTimeout(setUpTimeout))
	if err != nil {
		return err
	}
	h.upgrader = quietUpgrader{plain}
	// With reuseport a second node could bind a busy port, and overlapping dials would collide.
	overTCP, err := tcp.NewTCPTransport(h.upgrader, resources, nil, tcp.DisableReuseport(), tcp.WithConnectionTimeout(setUpTimeout))
	if err != nil {
		return err
	}
	overQUIC, err := libp2pquic.NewTransport(h.net.key, quicSockets, nil, nil, resources)
	if err != nil {
		return err
	}
	return errors.Join(h.swarm.AddTransport(overTCP), h.swarm.AddTransport(overQUIC),
		h.swarm.AddTransport(h.adopter), h.swarm.Listen(adopterAddress))
}

// newQUICSockets derives its keys from the node key, so that a node that restarts can at once reset
// the connections that its peers still hold.
func (n *Network) newQUICSockets() (*quicreuse.ConnManager, error) {
	keys, err := hkdf.Key(sha256.New, n.config.NodeKey.Bytes(), nil, "oort/quic/1", 64)
	if err != nil {
		return nil, err
	}
	options := []quicreuse.Option{
		quicreuse.VerifySourceAddress(n.resources.VerifySourceAddress),
		quicreuse.ConnContext(n.resources.chargeQUIC),
	}
	if n.config.Metrics != nil {
		options = append(options, quicreuse.EnableMetrics(n.config.Metrics))
	}
	return quicreuse.NewConnManager(quic.StatelessResetKey(keys[:32]), quic.TokenGeneratorKey(keys[32:]), options...)
}

// chargeQUIC counts an incoming QUIC connection from its first packet, as TCP's are.
func (r *resources) chargeQUIC(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	address, err := quicreuse.ToQuicMultiaddr(client.RemoteAddr, quic.Version1)
	if err != nil {
		return ctx, err
	}
	scope, err := r.OpenConnection(network.DirInbound, false, address)
	if err != nil {
		return ctx, err
	}
	context.AfterFunc(ctx, scope.Done)
	return network.WithConnManagementScope(ctx, scope), nil
}

// bind listens, and settles which addresses to announce.
func (n *Network) bind() error {
	for _, address := range n.listen {
		if err := n.host.swarm.AddListenAddr(address); errors.Is(err, syscall.EADDRINUSE) {
			return fmt.Errorf("cannot listen for peers on %s: %w; stop what is using the port, or change p2p.laddr", address, err)
		} else if err != nil {
			return fmt.Errorf("cannot listen for peers on %s: %w", address, err)
		}
	}
	if len(n.announce) > 0 {
		return nil
	}
	bound := slices.DeleteFunc(n.host.swarm.ListenAddresses(), func(a ma.Multiaddr) bool { return !isTransportAddress(a) })
	for _, address := range bound {
		// An address family that no interface has leaves nothing to announce.
		resolved, _ := manet.ResolveUnspecifiedAddresses([]ma.Multiaddr{address}, nil)
		n.announce = append(n.announce, resolved...)
	}
	n.announce = slices.DeleteFunc(n.announce, func(a ma.Multiaddr) bool { return scopeOf(a) == scopeNone })
	slices.SortFunc(n.announce, func(a, b ma.Multiaddr) int {
		if wider := scopeOf(b) - scopeOf(a); wider != 0 {
			return int(wider)
		}
		return a.Compare(b)
	})
	n.announce = n.announce[:min(len(n.announce), maxAddresses)]
	return nil
}

func closeInReverse(closers []io.Closer) (err error) {
	for _, closer := range slices.Backward(closers) {
		err = errors.Join(err, closer.Close())
	}
	return err
}
