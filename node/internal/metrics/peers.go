package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/p2p"
)

// peerCollector reads the links at each scrape, so that a peer's series go when it does.
type peerCollector struct {
	links                  func() []p2p.PeerInfo
	status                 func() consensus.Status
	sent, received, height *prometheus.Desc
}

// WatchPeers adds a series for each linked peer.
func (m *Metrics) WatchPeers(links func() []p2p.PeerInfo, status func() consensus.Status) {
	describe := func(name, help string) *prometheus.Desc {
		return prometheus.NewDesc(prometheus.BuildFQName(m.namespace, "", name), help, []string{"peer_id"}, nil)
	}
	m.labelled.MustRegister(peerCollector{
		links: links, status: status,
		sent:     describe("p2p_peer_send_bytes_total", "Bytes of frames sent on the link to a peer."),
		received: describe("p2p_peer_receive_bytes_total", "Bytes of frames received on the link to a peer."),
		height:   describe("consensus_peer_height", "The height that a peer says it is at."),
	})
}

func (c peerCollector) Describe(out chan<- *prometheus.Desc) {
	out <- c.sent
	out <- c.received
	out <- c.height
}

func (c peerCollector) Collect(out chan<- prometheus.Metric) {
	for _, link := range c.links() {
		out <- prometheus.MustNewConstMetric(c.sent, prometheus.CounterValue, float64(link.Sent), link.ID)
		out <- prometheus.MustNewConstMetric(c.received, prometheus.CounterValue, float64(link.Received), link.ID)
	}
	for _, peer := range c.status().Peers {
		out <- prometheus.MustNewConstMetric(c.height, prometheus.GaugeValue, float64(peer.Height), peer.ID)
	}
}
