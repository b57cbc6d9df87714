package node

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"net/http/pprof"
	"strings"
	"time"

	"golang.org/x/net/netutil"

	"github.com/oortbft/oort/internal/openfiles"
	"github.com/oortbft/oort/node/internal/metrics"
)

// serveMonitoring starts the metrics and the profiler, where they are asked for.
func (n *Node) serveMonitoring() error {
	n.metrics = metrics.Off()
	if settings := n.config.Instrumentation; settings.Prometheus {
		n.metrics = metrics.New(settings.Namespace, n.genesis.ChainID)
		n.metrics.Watch("statesync_syncing", "1 while the node looks for a snapshot or restores one.", func() float64 {
			if restoring, _ := n.needsSnapshot(); restoring {
				return 1
			}
			return 0
		})
		if err := n.serveHTTP("instrumentation.prometheus_listen_addr", settings.PrometheusListenAddr,
			n.metrics.Handler(settings.MaxOpenConnections)); err != nil {
			return err
		}
	}
	if n.config.RPC.PprofListenAddress == "" {
		return nil
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/pprof/", pprof.Index)
	mux.HandleFunc("/debug/pprof/profile", pprof.Profile)
	mux.HandleFunc("/debug/pprof/symbol", pprof.Symbol)
	mux.HandleFunc("/debug/pprof/trace", pprof.Trace)
	return n.serveHTTP("rpc.pprof_laddr", n.config.RPC.PprofListenAddress, mux)
}

func (n *Node) serveHTTP(key, address string, handler http.Handler) error {
	listener, err := net.Listen("tcp", strings.TrimPrefix(address, "tcp://"))
	if err != nil {
		return fmt.Errorf("%s: %w: free that address, or set another", key, err)
	}
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		// Serve retries what can be retried, and ends with Shutdown
		_ = server.Serve(netutil.LimitListener(listener, openfiles.ForMonitors()))
	}()
	n.onClose(func() error {
		// A scrape reads the stores, which close next. A profile is not waited for.
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		if server.Shutdown(ctx) != nil {
			_ = server.Close() // the listener is closed already
		}
		<-stopped
		return nil
	})
	return nil
}
