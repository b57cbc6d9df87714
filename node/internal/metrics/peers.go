package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/oortbft/oort/consensus"
)

// peerHeights reads the engine's status at each scrape, so that a peer's series goes when it does.
type peerHeights struct {
	status func() consensus.Status
	height *prometheus.Desc
}

// WatchPeers adds a series for each linked peer.
func (m *Metrics) WatchPeers(status func() consensus.Status) {
	name := prometheus.BuildFQName(m.namespace, "consensus", "peer_height")
	m.labelled.MustRegister(peerHeights{status,
		prometheus.NewDesc(name, "The height that a peer says it is at.", []string{"peer_id"}, nil)})
}

func (p peerHeights) Describe(out chan<- *prometheus.Desc) { out <- p.height }

func (p peerHeights) Collect(out chan<- prometheus.Metric) {
	for _, peer := range p.status().Peers {
		out <- prometheus.MustNewConstMetric(p.height, prometheus.GaugeValue, float64(peer.Height), peer.ID)
	}
}
