package gossip

import (
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/oortbft/oort/p2p/internal/metrics"
)

// A tracer counts what gossipsub sends, and what it would otherwise drop quietly.
type tracer struct{ gossip *Gossip }

func (t tracer) SendRPC(rpc *pubsub.RPC, to peer.ID) {
	if m := t.gossip.member(to); m != nil {
		m.link.Traffic().CountSent(metrics.Gossip, bytesIn(rpc))
	}
}

func (t tracer) DropRPC(rpc *pubsub.RPC, _ peer.ID) { t.gossip.lost("send_queue", len(rpc.Publish)) }

func (t tracer) RejectMessage(_ *pubsub.Message, reason string) {
	if reason == pubsub.RejectValidationQueueFull {
		t.gossip.lost("receive_queue", 1)
	}
}

func (tracer) OnNewOutboundStream(peer.ID, protocol.ID)             {}
func (tracer) OnClosedOutboundStream(peer.ID)                       {}
func (tracer) Join(string)                                          {}
func (tracer) Leave(string)                                         {}
func (tracer) Graft(peer.ID, string)                                {}
func (tracer) Prune(peer.ID, string)                                {}
func (tracer) ValidateMessage(*pubsub.Message)                      {}
func (tracer) DeliverMessage(*pubsub.Message)                       {}
func (tracer) DuplicateMessage(*pubsub.Message)                     {}
func (tracer) ThrottlePeer(peer.ID)                                 {}
func (tracer) RecvRPC(*pubsub.RPC)                                  {}
func (tracer) SendRPCCompleted(*pubsub.RPC, peer.ID, time.Duration) {}
func (tracer) UndeliverableMessage(*pubsub.Message)                 {}
