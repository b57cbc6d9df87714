package relay

import (
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	circuit "github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/oortbft/oort/p2p/internal/address"
	"github.com/oortbft/oort/p2p/internal/directory"
)

// policy keeps relaying to validators, their sentries and configured peers.
type policy struct{ directory *directory.Directory }

func (p policy) knows(id peer.ID) bool { return p.directory.View().Known(id) }

func (p policy) AllowReserve(id peer.ID, _ ma.Multiaddr) bool { return p.knows(id) }

func (p policy) AllowConnect(from peer.ID, _ ma.Multiaddr, to peer.ID) bool {
	return p.knows(from) && p.knows(to)
}

// A guardedHost applies the policy to the streams of the relay's two protocols.
type guardedHost struct {
	host.Host
	// swarm is what the relay's client adds its transport to.
	swarm  network.Network
	policy policy
}

func (h guardedHost) Network() network.Network { return h.swarm }

func (h guardedHost) SetStreamHandler(name protocol.ID, serve network.StreamHandler) {
	h.Host.SetStreamHandler(name, func(stream network.Stream) {
		switch {
		case !h.policy.knows(stream.Conn().RemotePeer()):
			_ = stream.Reset()
		case name == circuit.ProtoIDv2Hop:
			serve(nestedStream{stream})
		default:
			serve(stream)
		}
	})
}

// A nestedStream hides from the relay that it came through another. libp2p's relay refuses those,
// but two validators that are each behind a sentry need two relays. The policy and MaxRelays do
// the job of that refusal.
type nestedStream struct{ network.Stream }

func (s nestedStream) Conn() network.Conn { return nestedConn{s.Stream.Conn()} }

type nestedConn struct{ network.Conn }

func (c nestedConn) RemoteMultiaddr() ma.Multiaddr { return address.FirstHop(c.Conn.RemoteMultiaddr()) }
