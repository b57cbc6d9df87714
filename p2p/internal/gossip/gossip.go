// Package gossip is gossipsub over the links, with one topic.
package gossip

import (
	"context"
	"crypto/sha256"
	"log/slog"
	"math"
	"sync"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	pubsubpb "github.com/libp2p/go-libp2p-pubsub/pb"
	"github.com/libp2p/go-libp2p/core/event"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/oortbft/oort/internal/beat"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/links"
	"github.com/oortbft/oort/p2p/internal/metrics"
)

// MaxBytes is the longest message.
const MaxBytes = 68 << 10

const (
	topic = "oort/txs/1"
	// queue is how many messages may wait for one peer, and how many for the handler.
	queue   = 512
	seenFor = 20 * time.Second
)

// Gossip is one node's part.
type Gossip struct {
	ctx      context.Context
	links    *links.Table
	metrics  *metrics.Metrics
	self     peer.ID
	pubsub   *pubsub.PubSub
	topic    *pubsub.Topic
	newPeers event.Emitter
	handler  func(from link.Peer, message []byte) (forward bool)

	mu      sync.Mutex
	members map[peer.ID]*member
}

// New starts gossipsub, which runs until ctx ends.
func New(ctx context.Context, table *links.Table, counters *metrics.Metrics) (g *Gossip, err error) {
	g = &Gossip{ctx: ctx, links: table, metrics: counters, self: table.Host().ID(), members: map[peer.ID]*member{}}
	if g.newPeers, err = table.Host().EventBus().Emitter(new(event.EvtPeerProtocolsUpdated)); err != nil {
		return nil, err
	}
	table.ShareWith(g.serve)
	return g, g.start()
}

func (g *Gossip) start() (err error) {
	params := pubsub.DefaultGossipSubParams()
	// Most messages are never forwarded, so telling peers not to would only add traffic.
	params.IDontWantMessageThreshold = math.MaxInt
	params.HeartbeatInitialDelay, params.HeartbeatInterval = beat.Until(1), 3*beat.Interval
	g.pubsub, err = pubsub.NewGossipSub(g.ctx, g.links.Host(),
		pubsub.WithGossipSubParams(params),
		pubsub.WithGossipSubProtocols([]protocol.ID{pubsub.GossipSubID_v12}, pubsub.GossipSubDefaultFeatures),
		pubsub.WithMessageSignaturePolicy(pubsub.StrictNoSign),
		pubsub.WithNoAuthor(),
		pubsub.WithMessageIdFn(messageID),
		pubsub.WithFloodPublish(true),
		pubsub.WithMaxMessageSize(MaxBytes+4<<10),
		pubsub.WithPeerOutboundQueueSize(queue),
		pubsub.WithValidateQueueSize(queue),
		pubsub.WithValidateWorkers(1), // keeps messages in order
		pubsub.WithSeenMessagesTTL(seenFor),
		pubsub.WithSubscriptionFilter(pubsub.NewAllowlistSubscriptionFilter(topic)),
		pubsub.WithAppSpecificRpcInspector(g.Inspect),
		pubsub.WithRawTracer(tracer{g}),
		// Its warnings are about single peers, who could fill the log with them.
		pubsub.WithLogger(slog.New(slog.DiscardHandler)),
		pubsub.WithRPCLogger(slog.New(slog.DiscardHandler)),
	)
	if err != nil {
		return err
	}
	if err := g.pubsub.RegisterTopicValidator(topic, g.receive, pubsub.WithValidatorInline(true)); err != nil {
		return err
	}
	if g.topic, err = g.pubsub.Join(topic); err != nil {
		return err
	}
	_, err = g.topic.Relay()
	return err
}

func messageID(message *pubsubpb.Message) string {
	hash := sha256.Sum256(message.Data)
	return string(hash[:20])
}

// Close follows the end of all links.
func (g *Gossip) Close() error { return g.newPeers.Close() }

// Handle sets what receives messages, before any link is made.
func (g *Gossip) Handle(handler func(from link.Peer, message []byte) (forward bool)) {
	g.handler = handler
}

// Publish sends a message to every linked peer. It may be lost.
func (g *Gossip) Publish(message []byte) {
	if len(message) > MaxBytes || g.topic.Publish(g.ctx, message) != nil {
		g.lost("unsent", 1)
	}
}

func (g *Gossip) lost(reason string, messages int) {
	g.metrics.GossipDrops.WithLabelValues(reason).Add(float64(messages))
}

func (g *Gossip) receive(_ context.Context, from peer.ID, message *pubsub.Message) pubsub.ValidationResult {
	if from == g.self {
		return pubsub.ValidationAccept
	}
	if m := g.member(from); m != nil && g.handler != nil && g.handler(m.link, message.Data) {
		return pubsub.ValidationAccept
	}
	return pubsub.ValidationIgnore
}
