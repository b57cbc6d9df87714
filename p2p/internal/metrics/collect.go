package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/oortbft/oort/internal/link"
)

// A series emits the values of one metric.
type series func(value int64, labels ...string)

func (m *Metrics) collect(out chan<- prometheus.Metric) {
	of := func(kind prometheus.ValueType) func(name, help string, labels ...string) series {
		return func(name, help string, labels ...string) series {
			description := prometheus.NewDesc(prometheus.BuildFQName(m.namespace, "p2p", name), help, labels, m.labels)
			return func(value int64, labels ...string) {
				out <- prometheus.MustNewConstMetric(description, kind, float64(value), labels...)
			}
		}
	}
	gauge, counter, peers := of(prometheus.GaugeValue), of(prometheus.CounterValue), m.peers()
	count := func(holds func(Peer) bool) (count int64) {
		for _, peer := range peers {
			if holds(peer) {
				count++
			}
		}
		return count
	}
	gauge("peers", "Linked peers.")(int64(len(peers)))
	gauge("validator_peers", "Linked peers that are validators.")(count(func(p Peer) bool { return p.Validator }))
	gauge("relayed_peers", "Peers linked through a relay.")(count(func(p Peer) bool { return p.Relayed }))
	gauge("silent_peers", "Linked peers that have gone silent.")(count(func(p Peer) bool { return p.Silent }))

	m.Traffic.emit(counter("sent_bytes_total", "Bytes of frames and gossip sent.", "lane"),
		counter("received_bytes_total", "Bytes of frames and gossip received.", "lane"))
	m.Traffic.emit(counter("message_send_bytes_total", "Bytes sent, by kind of message.", "message_type"),
		counter("message_receive_bytes_total", "Bytes received, by kind of message.", "message_type"))

	sent := counter("peer_send_bytes_total", "Bytes sent to a peer on its present link.", "chID", "peer_id")
	received := counter("peer_receive_bytes_total", "Bytes received from a peer on its present link.",
		"chID", "peer_id")
	pending := gauge("peer_pending_send_bytes", "Bytes waiting to be sent to a peer.", "peer_id")
	var byLane [link.LaneCount]int64
	for _, peer := range peers {
		peer.Traffic.emit(sent, received, peer.ID)
		var total int64
		for lane, bytes := range peer.Queued {
			total, byLane[lane] = total+bytes, byLane[lane]+bytes
		}
		pending(total, peer.ID)
	}
	queued := gauge("queued_bytes", "Bytes waiting to be sent, over all links.", "lane")
	for lane, bytes := range byLane {
		queued(bytes, ChannelNames[lane])
	}
}

// emit labels each value with its channel, and then with more.
func (t *Traffic) emit(sent, received series, more ...string) {
	for channel, name := range ChannelNames {
		labels := append([]string{name}, more...)
		sent(t.Sent[channel].Load(), labels...)
		received(t.Received[channel].Load(), labels...)
	}
}
