// Package metrics measures the network for Prometheus.
package metrics

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/oortbft/oort/internal/link"
)

// Traffic travels on the lanes, and on one more channel.
const (
	Gossip   = int(link.LaneCount)
	Channels = Gossip + 1
)

// ChannelNames are for labels and for the log.
var ChannelNames = [Channels]string{"votes", "bulk", "txs", "evidence", "snapshots", "gossip"}

// Traffic counts bytes by channel.
type Traffic struct{ Sent, Received [Channels]atomic.Int64 }

// LinkTraffic is one link's part of the network's traffic.
type LinkTraffic struct {
	Traffic
	total *Traffic
}

// NewLink returns the counters for a new link.
func (m *Metrics) NewLink() *LinkTraffic { return &LinkTraffic{total: &m.Traffic} }

// CountSent adds to the link's traffic and to the network's.
func (t *LinkTraffic) CountSent(channel, bytes int) {
	t.Sent[channel].Add(int64(bytes))
	t.total.Sent[channel].Add(int64(bytes))
}

// CountReceived adds to the link's traffic and to the network's.
func (t *LinkTraffic) CountReceived(channel, bytes int) {
	t.Received[channel].Add(int64(bytes))
	t.total.Received[channel].Add(int64(bytes))
}

// A Peer is the state of one link.
type Peer struct {
	ID                         string
	Validator, Relayed, Silent bool
	Traffic                    *Traffic
	Queued                     [link.LaneCount]int64
}

// Metrics are the network's counters. What describes the links is read from them at each scrape, so
// a peer's series end with its link.
type Metrics struct {
	Traffic            Traffic
	Drops, GossipDrops *prometheus.CounterVec
	FailedDials        prometheus.Counter

	namespace string
	labels    prometheus.Labels
	peers     func() []Peer
	// swarm is libp2p's own tracer, or nil.
	swarm swarm.MetricsTracer
}

// New returns counters that nothing reads yet.
func New(namespace, chainID string) *Metrics {
	m := &Metrics{namespace: namespace, labels: prometheus.Labels{"chain_id": chainID}}
	counters := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{
			Namespace: namespace, Subsystem: "p2p", Name: name, Help: help, ConstLabels: m.labels,
		}, labels)
	}
	m.Drops = counters("dropped_links_total", "Links that this node ended or refused.", "reason")
	m.GossipDrops = counters("dropped_gossip_total", "Gossip messages lost here.", "reason")
	m.FailedDials = counters("failed_dials_total", "Dials that made no connection.").WithLabelValues()
	return m
}

// Register must come before any connection.
func (m *Metrics) Register(registerer prometheus.Registerer, peers func() []Peer) (err error) {
	m.peers, m.swarm = peers, swarm.NewMetricsTracer(swarm.WithRegisterer(registerer))
	collectors := []prometheus.Collector{m.Drops, m.GossipDrops, m.FailedDials, prometheus.CollectorFunc(m.collect)}
	for _, collector := range collectors {
		err = errors.Join(err, registerer.Register(collector))
	}
	return err
}

// Connection feeds libp2p's metrics, and returns what to call when the connection ends. The swarm
// cannot: it takes adopted connections for incoming ones.
func (m *Metrics) Connection(conn network.Conn, outbound bool) (closed func()) {
	if m.swarm == nil {
		return func() {}
	}
	direction, opened := network.DirInbound, time.Now()
	if outbound {
		direction = network.DirOutbound
	}
	m.swarm.OpenedConnection(direction, conn.RemotePublicKey(), conn.ConnState(), conn.LocalMultiaddr())
	return func() {
		m.swarm.ClosedConnection(direction, time.Since(opened), conn.ConnState(), conn.LocalMultiaddr())
	}
}
