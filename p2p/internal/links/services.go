package links

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/oortbft/oort/p2p/internal/address"
	"github.com/oortbft/oort/p2p/internal/transport"
)

// This file confines gossipsub and the relay to links: they never dial, and never hear from a
// connection that has not been admitted.

// maxWaitingStreams bounds the streams that a stranger may have open with no link's service behind them.
const maxWaitingStreams = 16

// ErrNoLink is why a stream cannot be had.
var ErrNoLink = errors.New("no link to that peer")

// Host is the host as libp2p's services see it. It counts a peer as connected while its link is shared.
func (t *Table) Host() host.Host { return confinedHost{Host: t.config.Host, table: t} }

type confinedHost struct {
	host.Host
	table *Table
}

func (confinedHost) Connect(context.Context, peer.AddrInfo) error { return ErrNoLink }

// NewStream takes the first protocol, as peers run the same wire version.
func (h confinedHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	l := h.table.To(id)
	if !l.Shared() {
		return nil, ErrNoLink
	}
	return transport.OpenStream(ctx, l.conn, protocols[0])
}

func (h confinedHost) Network() network.Network {
	return confinedNetwork{Network: h.Host.Network(), table: h.table}
}

type confinedNetwork struct {
	network.Network
	table *Table
}

func (n confinedNetwork) Connectedness(id peer.ID) network.Connectedness {
	if n.table.To(id).Shared() {
		return network.Connected
	}
	return network.NotConnected
}

func (t *Table) handleStream(stream network.Stream) {
	s := t.sessionOn(stream.Conn())
	if s == nil {
		_ = stream.Reset()
		return
	}
	serve, err := s.negotiate(stream)
	if err != nil {
		_ = stream.Reset()
	} else if serve != nil {
		_ = serve(stream.Protocol(), stream)
	}
}

// negotiate returns the stream's handler, or nil if it has dealt with the stream itself.
func (s *session) negotiate(stream network.Stream) (protocol.HandlerFunc, error) {
	l := s.link
	defer s.streams.waiting.Add(-1)
	if s.streams.waiting.Add(1) > maxWaitingStreams && !l.Trusted() {
		return nil, network.ErrResourceLimitExceeded
	}
	timeout := time.AfterFunc(transport.SetUpTimeout, func() { _ = stream.Reset() })
	defer timeout.Stop()
	if err := waitFor(l.ctx, s.table.started); err != nil {
		return nil, err
	}
	name, serve, err := s.table.config.Host.Mux().Negotiate(stream)
	if err != nil {
		return nil, err
	}
	switch err := stream.SetProtocol(name); {
	case err != nil:
		return nil, err
	case name == linkProtocol:
		s.streams.accept(stream)
		return nil, nil
	case !transport.IsForVisitors(name):
		return serve, waitFor(l.ctx, l.shared)
	case address.IsRelayed(l.conn.RemoteMultiaddr()):
		return nil, errors.ErrUnsupported // identify would give away the address of a node behind a sentry
	default:
		return nil, serve(name, stream)
	}
}
