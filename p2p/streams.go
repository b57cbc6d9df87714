package p2p

import (
	"context"
	"errors"
	"io"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"
)

// This file confines gossipsub and the relay to links: they never dial, and never hear from a
// connection that has not been admitted.

// maxWaitingStreams bounds the streams that a stranger may have open with nothing serving them.
const maxWaitingStreams = 16

var errNoLink = errors.New("no link to that peer")

// Connect implements host.Host.
func (h *linkHost) Connect(context.Context, peer.AddrInfo) error { return errNoLink }

// NewStream implements host.Host. Peers run the same wire version, so the first protocol will do.
func (h *linkHost) NewStream(ctx context.Context, id peer.ID, protocols ...protocol.ID) (network.Stream, error) {
	l := h.net.linkTo(id)
	if l == nil || (protocols[0] == pubsub.GossipSubID_v12 && !l.isGossiping()) {
		return nil, errNoLink
	}
	return openStream(ctx, l.conn, protocols[0])
}

// openStream does not wait for the peer to agree to the protocol.
func openStream(ctx context.Context, conn network.Conn, name protocol.ID) (network.Stream, error) {
	stream, err := conn.NewStream(ctx)
	if err != nil {
		return nil, err
	}
	if err := stream.SetProtocol(name); err != nil {
		return nil, errors.Join(err, stream.Reset())
	}
	return lazyStream{Stream: stream, negotiated: multistream.NewMSSelect(stream, name)}, nil
}

type lazyStream struct {
	network.Stream
	negotiated io.ReadWriter
}

func (s lazyStream) Read(buffer []byte) (int, error)  { return s.negotiated.Read(buffer) }
func (s lazyStream) Write(buffer []byte) (int, error) { return s.negotiated.Write(buffer) }

func (h *linkHost) handleStream(stream network.Stream) {
	l := h.net.linkOn(stream.Conn())
	if l == nil {
		_ = stream.Reset()
		return
	}
	serve, err := h.negotiate(l, stream)
	if err != nil {
		_ = stream.Reset()
	} else if serve != nil {
		_ = serve(stream.Protocol(), stream)
	}
}

// negotiate returns the stream's handler, or nil for one of the link's own streams.
func (h *linkHost) negotiate(l *peerLink, stream network.Stream) (protocol.HandlerFunc, error) {
	defer l.waitingStreams.Add(-1)
	if l.waitingStreams.Add(1) > maxWaitingStreams && !l.trusted.Load() {
		return nil, network.ErrResourceLimitExceeded
	}
	timeout := time.AfterFunc(setUpTimeout, func() { _ = stream.Reset() })
	defer timeout.Stop()
	select {
	case <-h.net.started:
	case <-l.ctx.Done():
		return nil, errNoLink
	}
	name, serve, err := h.Mux().Negotiate(stream)
	if err != nil {
		return nil, err
	}
	if err := stream.SetProtocol(name); err != nil {
		return nil, err
	}
	if name == linkProtocol {
		l.acceptStream(stream)
		return nil, nil
	}
	select {
	case <-l.gossiping:
		return h.net.guardRelay(l, name, serve)
	case <-l.ctx.Done():
		return nil, errNoLink
	}
}
