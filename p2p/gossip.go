package p2p

import (
	"context"
	"crypto/sha256"
	"errors"
	"log/slog"
	"math"
	"slices"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/oortbft/oort/internal/link"
)

// MaxGossipBytes is the longest message that Gossip takes.
const MaxGossipBytes = 68 << 10

const (
	gossipTopic = "oort/txs/1"
	// gossipQueue is how many messages may wait for one peer, and how many for the handler.
	gossipQueue = 512
	// gossipMessagesPerSecond bounds what one peer can add to the cache of messages seen. A
	// stranger's message counts gossipStrangerCost times, and once more for each gossipStrangerBytes.
	gossipMessagesPerSecond = 2000
	gossipStrangerCost      = 4
	gossipStrangerBytes     = 2 << 10
	gossipSeenFor           = 20 * time.Second
	// gossipGrace is how long a link may be missing from gossipsub, besides its round trips.
	gossipGrace = 5 * time.Second
)

var (
	errGossipRate    = errors.New("too many gossip messages")
	errGossipMissing = errors.New("gossipsub lost the peer")
)

// gossip is gossipsub over the links, with one topic.
type gossip struct {
	net      *Network
	pubsub   *pubsub.PubSub
	topic    *pubsub.Topic
	newPeers event.Emitter
	handler  func(from link.Peer, message []byte) (forward bool)
}

// HandleGossip sets what receives gossip, before Start. It gets one message at a time, in the order
// of arrival, and says whether to pass it on.
func (n *Network) HandleGossip(handler func(from link.Peer, message []byte) (forward bool)) {
	n.gossip.handler = handler
}

// Gossip sends a message of at most MaxGossipBytes to every linked peer. It may be lost.
func (n *Network) Gossip(message []byte) {
	if len(message) > MaxGossipBytes || n.gossip.topic.Publish(n.ctx, message) != nil {
		n.metrics.gossipDrops.WithLabelValues("unsent").Inc()
	}
}

func (n *Network) startGossip() (err error) {
	g := &gossip{net: n}
	n.gossip = g
	if g.newPeers, err = n.host.EventBus().Emitter(new(event.EvtPeerProtocolsUpdated)); err != nil {
		return err
	}
	n.closers = append(n.closers, g.newPeers)
	params := pubsub.DefaultGossipSubParams()
	// Most messages are never forwarded, so telling peers not to would only add traffic.
	params.IDontWantMessageThreshold = math.MaxInt
	g.pubsub, err = pubsub.NewGossipSub(n.ctx, gossipHost{n.host},
		pubsub.WithGossipSubParams(params),
		pubsub.WithGossipSubProtocols([]protocol.ID{pubsub.GossipSubID_v12}, pubsub.GossipSubDefaultFeatures),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(gossipID),
		pubsub.WithFloodPublish(true),
		pubsub.WithMaxMessageSize(MaxGossipBytes+4<<10),
		pubsub.WithPeerOutboundQueueSize(gossipQueue),
		pubsub.WithValidateQueueSize(gossipQueue),
		pubsub.WithValidateWorkers(1), // keeps messages in order
		pubsub.WithSeenMessagesTTL(gossipSeenFor),
		pubsub.WithSubscriptionFilter(pubsub.NewAllowlistSubscriptionFilter(gossipTopic)),
		pubsub.WithAppSpecificRpcInspector(g.inspect),
		pubsub.WithRawTracer(dropCounter{drops: n.metrics.gossipDrops}),
		// Its warnings are about single peers, who could fill the log with them.
		pubsub.WithLogger(slog.New(slog.DiscardHandler)),
		pubsub.WithRPCLogger(slog.New(slog.DiscardHandler)),
	)
	if err != nil {
		return err
	}
	if err := g.pubsub.RegisterTopicValidator(gossipTopic, g.receive, pubsub.WithValidatorInline(true)); err != nil {
		return err
	}
	if g.topic, err = g.pubsub.Join(gossipTopic); err != nil {
		return err
	}
	_, err = g.topic.Relay()
	return err
}

func gossipID(message *pubsubpb.Message) string {
	hash := sha256.Sum256(message.Data)
	return string(hash[:20])
}

// inspect sees all that arrives, before gossipsub discards the duplicates.
func (g *gossip) inspect(from peer.ID, rpc *pubsub.RPC) error {
	l := g.net.linkTo(from)
	if l == nil {
		return errNoLink
	}
	bytes := 0
	for _, message := range rpc.Publish {
		bytes += len(message.Data)
	}
	l.received.Add(int64(bytes))
	g.net.metrics.receivedBytes.WithLabelValues("gossip").Add(float64(bytes))
	cost := len(rpc.Publish)
	if !l.trusted.Load() {
		cost = cost*gossipStrangerCost + bytes/gossipStrangerBytes
	}
	if !l.gossipRate.AllowN(time.Now(), cost) {
		g.net.metrics.gossipDrops.WithLabelValues("rate").Add(float64(len(rpc.Publish)))
		return errGossipRate
	}
	return nil
}

func (g *gossip) receive(_ context.Context, from peer.ID, message *pubsub.Message) pubsub.ValidationResult {
	if from == g.net.id {
		return pubsub.ValidationAccept
	}
	l := g.net.linkTo(from)
	if l == nil || g.handler == nil {
		return pubsub.ValidationIgnore
	}
	if g.handler(l, message.Data) {
		return pubsub.ValidationAccept
	}
	return pubsub.ValidationIgnore
}

// join brings a link into gossipsub, once that has let go of the peer's previous link: when it does,
// it forgets the peer's subscription, whichever stream that came by.
func (g *gossip) join(l *peerLink) {
	l.await(time.Second, func() bool { return !slices.Contains(g.pubsub.ListPeers(""), l.id) })
	close(l.gossiping)
	g.announce(l.id)
}

// announce stands in for identify, from which gossipsub expects to learn of peers.
func (g *gossip) announce(id peer.ID) {
	_ = g.newPeers.Emit(event.EvtPeerProtocolsUpdated{Peer: id, Added: []protocol.ID{pubsub.GossipSubID_v12}})
}

func (l *peerLink) isGossiping() bool {
	select {
	case <-l.gossiping:
		return l.ctx.Err() == nil
	default:
		return false
	}
}

// repair finds links that gossipsub has lost, as it does after a stream fails. It asks gossipsub to
// try again, and if that does not help, starts the link afresh.
func (g *gossip) repair() {
	present := g.topic.ListPeers()
	var missing []peer.ID
	g.net.mu.Lock()
	for id, l := range g.net.links {
		switch {
		case slices.Contains(present, id) || !l.usable():
			l.lastGossiping = time.Now()
		case time.Since(l.lastGossiping) > gossipGrace+2*l.setUpTook:
			g.net.metrics.drops.WithLabelValues("gossip").Inc()
			l.end(errGossipMissing)
		default:
			missing = append(missing, id)
		}
	}
	g.net.mu.Unlock()
	for _, id := range missing {
		g.announce(id)
	}
}

// A gossipHost counts a peer as connected only while its link is in gossipsub's use.
type gossipHost struct{ *linkHost }

func (h gossipHost) Network() network.Network { return gossipNetwork{Network: h.swarm, net: h.net} }

type gossipNetwork struct {
	network.Network
	net *Network
}

func (g gossipNetwork) Connectedness(id peer.ID) network.Connectedness {
	if l := g.net.linkTo(id); l != nil && l.isGossiping() {
		return network.Connected
	}
	return network.NotConnected
}
