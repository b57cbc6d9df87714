// Package dashboard serves a testnet's page, and the routes that the page and the testnet verbs call.
// It knows nothing of nodes or faults.
package dashboard

import (
	"context"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"time"
)

//go:embed web
var webFiles embed.FS

const (
	// ChainHeader lets a caller with a stale testnet.json find out that it reached another network.
	ChainHeader    = "Oort-Chain"
	maxRequest     = 64 << 10
	requestTimeout = time.Minute
	contentPolicy  = "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'"
)

// A Network is what the dashboard shows and controls.
type Network interface {
	View(ctx context.Context) (json.RawMessage, error)
	Verbs(ctx context.Context) (json.RawMessage, error)
	Do(ctx context.Context, fault string) error
	SendTx(ctx context.Context, node, tx string) (outcome string, err error)
	Stop() error
}

// Serve answers until the server is closed.
func Serve(listener net.Listener, chainID string, network Network, load *Load) (*http.Server, error) {
	page, err := fs.Sub(webFiles, "web")
	if err != nil {
		return nil, err
	}
	routes := apiRoutes(network, load)
	routes.Handle("GET /", http.FileServerFS(page))
	server := &http.Server{
		Handler:           guard(chainID, http.TimeoutHandler(routes, requestTimeout, "no answer within a minute")),
		ReadHeaderTimeout: 10 * time.Second,
	}
	go func() { _ = server.Serve(listener) }()
	return server, nil
}

func apiRoutes(network Network, load *Load) *http.ServeMux {
	routes := http.NewServeMux()
	routes.Handle("GET /api/view", query(network.View))
	routes.Handle("GET /api/verbs", query(network.Verbs))
	routes.Handle("POST /api/fault", command(func(r *http.Request, text string) (string, error) {
		return "", network.Do(r.Context(), text)
	}))
	routes.Handle("POST /api/tx/{node}", command(func(r *http.Request, text string) (string, error) {
		return network.SendTx(r.Context(), r.PathValue("node"), text)
	}))
	routes.Handle("POST /api/load", command(func(_ *http.Request, text string) (string, error) {
		if text != "on" && text != "off" {
			return "", errors.New(`the load is either "on" or "off"`)
		}
		load.Switch(text == "on")
		return "", nil
	}))
	routes.Handle("POST /api/stop", command(func(*http.Request, string) (string, error) { return "", network.Stop() }))
	return routes
}

// guard keeps other web pages from using the controls: by a request of their own, by framing the
// dashboard, or by pointing their own host name at loopback.
func guard(chainID string, next http.Handler) http.Handler {
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", contentPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		host, _, _ := net.SplitHostPort(r.Host)
		switch asked := r.Header.Get(ChainHeader); {
		case host != "127.0.0.1" && host != "localhost":
			http.Error(w, "open the dashboard as 127.0.0.1 or localhost", http.StatusForbidden)
		case asked != "" && asked != chainID:
			http.Error(w, "another testnet has this address now", http.StatusGone)
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// A query changes nothing.
type query func(context.Context) (json.RawMessage, error)

func (q query) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	answer, err := q(r.Context())
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(answer)
}

// A command takes a line of text and answers with one.
type command func(r *http.Request, text string) (string, error)

func (c command) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	text, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest))
	if err != nil {
		http.Error(w, fmt.Sprintf("a request may hold %d bytes: %v", maxRequest, err), http.StatusBadRequest)
		return
	}
	answer, err := c(r, string(text))
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, answer)
}
