// Package metrics describes a node to Prometheus, under CometBFT's names where the meaning is the same.
//
// CometBFT's constructors register with the whole process, so that a second node would panic. Its
// structs are filled in here instead, on a registry of the node's own.
package metrics

import (
	"net/http"

	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	kit "github.com/go-kit/kit/metrics/prometheus"
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Metrics are one node's.
type Metrics struct {
	// Registerer is for the parts that define their own metrics.
	Registerer prometheus.Registerer
	App        *proxy.Metrics
	Executor   *sm.Metrics
	Mempool    *mempool.Metrics

	registry  *prometheus.Registry
	labelled  prometheus.Registerer // adds chain_id
	namespace string
}

// Off returns metrics that cost nothing. Their Registerer is nil.
func Off() *Metrics {
	return &Metrics{App: proxy.NopMetrics(), Executor: sm.NopMetrics(), Mempool: mempool.NopMetrics()}
}

// New registers the metrics of the parts taken from CometBFT.
func New(namespace, chainID string) *Metrics {
	m := Off()
	m.registry, m.namespace = prometheus.NewRegistry(), namespace
	m.Registerer = m.registry
	m.labelled = prometheus.WrapRegistererWith(prometheus.Labels{"chain_id": chainID}, m.registry)

	m.App.MethodTimingSeconds = kit.NewHistogram(m.histogram("abci_connection_method_timing_seconds",
		"Time in each ABCI method.",
		[]float64{.0001, .0004, .002, .009, .02, .1, .65, 2, 6, 25}, "method", "type"))

	m.Executor.BlockProcessingTime = kit.NewHistogram(m.histogram("state_block_processing_time",
		"Milliseconds in FinalizeBlock.", prometheus.LinearBuckets(1, 10, 10)))
	m.Executor.ConsensusParamUpdates = kit.NewCounter(m.counter("state_consensus_param_updates",
		"Blocks that changed the consensus parameters."))
	m.Executor.ValidatorSetUpdates = kit.NewCounter(m.counter("state_validator_set_updates",
		"Blocks that changed the validators."))

	m.Mempool.Size = kit.NewGauge(m.gauge("mempool_size", "Pending transactions."))
	m.Mempool.SizeBytes = kit.NewGauge(m.gauge("mempool_size_bytes", "Bytes of pending transactions."))
	m.Mempool.TxSizeBytes = kit.NewHistogram(m.histogram("mempool_tx_size_bytes", "Sizes of admitted transactions.",
		prometheus.ExponentialBuckets(1, 3, 7)))
	m.Mempool.FailedTxs = kit.NewCounter(m.counter("mempool_failed_txs", "Transactions that the application refused."))
	m.Mempool.RejectedTxs = kit.NewCounter(m.counter("mempool_rejected_txs", "Transactions refused for lack of room."))
	m.Mempool.EvictedTxs = kit.NewCounter(m.counter("mempool_evicted_txs", "Pending transactions that became invalid."))
	m.Mempool.RecheckTimes = kit.NewCounter(m.counter("mempool_recheck_times",
		"Transactions checked again after a block."))
	m.Mempool.AlreadyReceivedTxs = kit.NewCounter(m.counter("mempool_already_received_txs",
		"Transactions that arrived again."))
	return m
}

// Handler serves the node's metrics and the process's, which hold Go's and an embedding application's.
func (m *Metrics) Handler(maxScrapes int) http.Handler {
	return promhttp.HandlerFor(prometheus.Gatherers{m.registry, prometheus.DefaultGatherer},
		promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes, ErrorHandling: promhttp.ContinueOnError})
}

func (m *Metrics) gauge(name, help string, labels ...string) *prometheus.GaugeVec {
	options := prometheus.GaugeOpts{Namespace: m.namespace, Name: name, Help: help}
	vector := promauto.With(m.labelled).NewGaugeVec(options, labels)
	if len(labels) == 0 {
		vector.WithLabelValues()
	}
	return vector
}

func (m *Metrics) counter(name, help string, labels ...string) *prometheus.CounterVec {
	options := prometheus.CounterOpts{Namespace: m.namespace, Name: name, Help: help}
	vector := promauto.With(m.labelled).NewCounterVec(options, labels)
	if len(labels) == 0 {
		vector.WithLabelValues() // a rate misses the first increase of a series that did not start at 0
	}
	return vector
}

func (m *Metrics) histogram(name, help string, buckets []float64, labels ...string) *prometheus.HistogramVec {
	options := prometheus.HistogramOpts{Namespace: m.namespace, Name: name, Help: help, Buckets: buckets}
	return promauto.With(m.labelled).NewHistogramVec(options, labels)
}

// Watch adds a gauge that is read at each scrape.
func (m *Metrics) Watch(name, help string, read func() float64) {
	promauto.With(m.labelled).NewGaugeFunc(prometheus.GaugeOpts{Namespace: m.namespace, Name: name, Help: help}, read)
}
