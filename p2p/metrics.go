package p2p

import (
	"errors"
	"time"

	pubsub "github.com/libp2p/go-libp2p-pubsub"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/prometheus/client_golang/prometheus"
)

type metrics struct {
	peers, validators, relayed, silent prometheus.Gauge
	queuedBytes                        *prometheus.GaugeVec
	sentBytes, receivedBytes           *prometheus.CounterVec
	drops, gossipDrops                 *prometheus.CounterVec
	failedDials                        prometheus.Counter
	// swarm is libp2p's own tracer, or nil.
	swarm swarm.MetricsTracer
}

func newMetrics(config Config) (*metrics, error) {
	var all []prometheus.Collector
	options := func(name, help string) prometheus.Opts {
		return prometheus.Opts{
			Namespace: config.Namespace, Subsystem: "p2p", Name: name, Help: help,
			ConstLabels: prometheus.Labels{"chain_id": config.ChainID},
		}
	}
	gauges := func(name, help string, labels ...string) *prometheus.GaugeVec {
		vector := prometheus.NewGaugeVec(prometheus.GaugeOpts(options(name, help)), labels)
		all = append(all, vector)
		return vector
	}
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		vector := prometheus.NewCounterVec(prometheus.CounterOpts(options(name, help)), labels)
		all = append(all, vector)
		return vector
	}
	m := &metrics{
		peers:         gauges("peers", "Linked peers.").WithLabelValues(),
		validators:    gauges("validator_peers", "Linked peers that are validators.").WithLabelValues(),
		relayed:       gauges("relayed_peers", "Peers linked through a relay.").WithLabelValues(),
		silent:        gauges("silent_peers", "Linked peers that have gone silent.").WithLabelValues(),
		queuedBytes:   gauges("queued_bytes", "Bytes waiting to be sent, over all links.", "lane"),
		sentBytes:     counters("sent_bytes_total", "Bytes of frames sent.", "lane"),
		receivedBytes: counters("received_bytes_total", "Bytes of frames and gossip received.", "lane"),
		drops:         counters("dropped_links_total", "Links that this node ended or refused.", "reason"),
		gossipDrops:   counters("dropped_gossip_total", "Gossip messages lost here.", "reason"),
		failedDials:   counters("failed_dials_total", "Dials that made no connection.").WithLabelValues(),
	}
	if config.Metrics == nil {
		return m, nil
	}
	var err error
	for _, collector := range all {
		err = errors.Join(err, config.Metrics.Register(collector))
	}
	m.swarm = swarm.NewMetricsTracer(swarm.WithRegisterer(config.Metrics))
	return m, err
}

// connection feeds libp2p's metrics, and returns what to call when the connection ends. The swarm
// cannot: it takes adopted connections for incoming ones.
func (m *metrics) connection(l *peerLink) (closed func()) {
	if m.swarm == nil {
		return func() {}
	}
	direction := network.DirInbound
	if l.outbound {
		direction = network.DirOutbound
	}
	m.swarm.OpenedConnection(direction, l.conn.RemotePublicKey(), l.conn.ConnState(), l.conn.LocalMultiaddr())
	return func() {
		m.swarm.ClosedConnection(direction, time.Since(l.opened), l.conn.ConnState(), l.conn.LocalMultiaddr())
	}
}

// measure needs n.mu.
func (n *Network) measure() {
	var validators, relayed, silent float64
	var queued [len(laneNames)]int64
	for id, l := range n.links {
		if n.roles[id]&roleValidator != 0 {
			validators++
		}
		if l.relays > 0 {
			relayed++
		}
		if !l.usable() {
			silent++
		}
		for lane := range queued {
			queued[lane] += l.queues[lane].bytes.Load()
		}
	}
	n.metrics.peers.Set(float64(len(n.links)))
	n.metrics.validators.Set(validators)
	n.metrics.relayed.Set(relayed)
	n.metrics.silent.Set(silent)
	for lane, name := range laneNames {
		n.metrics.queuedBytes.WithLabelValues(name).Set(float64(queued[lane]))
	}
}

// dropCounter counts what gossipsub would otherwise drop quietly.
type dropCounter struct{ drops *prometheus.CounterVec }

func (c dropCounter) DropRPC(rpc *pubsub.RPC, _ peer.ID) {
	c.drops.WithLabelValues("send_queue").Add(float64(len(rpc.Publish)))
}

func (c dropCounter) RejectMessage(_ *pubsub.Message, reason string) {
	if reason == pubsub.RejectValidationQueueFull {
		c.drops.WithLabelValues("receive_queue").Inc()
	}
}

func (dropCounter) OnNewOutboundStream(peer.ID, protocol.ID)             {}
func (dropCounter) OnClosedOutboundStream(peer.ID)                       {}
func (dropCounter) Join(string)                                          {}
func (dropCounter) Leave(string)                                         {}
func (dropCounter) Graft(peer.ID, string)                                {}
func (dropCounter) Prune(peer.ID, string)                                {}
func (dropCounter) ValidateMessage(*pubsub.Message)                      {}
func (dropCounter) DeliverMessage(*pubsub.Message)                       {}
func (dropCounter) DuplicateMessage(*pubsub.Message)                     {}
func (dropCounter) ThrottlePeer(peer.ID)                                 {}
func (dropCounter) RecvRPC(*pubsub.RPC)                                  {}
func (dropCounter) SendRPC(*pubsub.RPC, peer.ID)                         {}
func (dropCounter) SendRPCCompleted(*pubsub.RPC, peer.ID, time.Duration) {}
func (dropCounter) UndeliverableMessage(*pubsub.Message)                 {}
