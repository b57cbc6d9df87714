package testnet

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
	"strings"
	"time"
)

//go:embed web
var webFiles embed.FS

const (
	// chainHeader lets a caller with a stale testnet.json find out that it reached another network.
	chainHeader    = "Oort-Chain"
	maxRequest     = 64 << 10
	requestTimeout = time.Minute
)

// serve answers the dashboard and the testnet verbs.
func (n *Network) serve(listener net.Listener) error {
	page, err := fs.Sub(webFiles, "web")
	if err != nil {
		return err
	}
	watcher := newWatcher(n)
	routes := http.NewServeMux()
	routes.Handle("GET /", http.FileServerFS(page))
	routes.HandleFunc("GET /api/view", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(watcher.view(r.Context()))
	})
	routes.Handle("POST /api/fault", command(func(r *http.Request, text string) (string, error) {
		return "", n.Do(r.Context(), text)
	}))
	routes.Handle("POST /api/tx/{node}", command(func(r *http.Request, text string) (string, error) {
		return n.sendTx(r.Context(), r.PathValue("node"), text)
	}))
	routes.HandleFunc("GET /api/verbs", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(Verbs())
	})
	routes.Handle("POST /api/stop", command(func(*http.Request, string) (string, error) {
		if n.spec.Stop == nil {
			return "", errors.New("this network belongs to a run of chaos or of the benchmark: interrupt that")
		}
		n.spec.Stop()
		return "", nil
	}))
	server := &http.Server{
		Handler:           guard(n.layout.ChainID, http.TimeoutHandler(routes, requestTimeout, "no answer within a minute")),
		ReadHeaderTimeout: 10 * time.Second,
	}
	go func() { _ = server.Serve(listener) }()
	n.undo = append(n.undo, func() { _ = server.Close() })
	return nil
}

// guard keeps other web pages from using the controls: by a request of their own, by framing the
// dashboard, or by pointing their own host name at loopback.
func guard(chainID string, next http.Handler) http.Handler {
	next = http.NewCrossOriginProtection().Handler(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'; base-uri 'none'; form-action 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		host, _, _ := net.SplitHostPort(r.Host)
		switch asked := r.Header.Get(chainHeader); {
		case host != "127.0.0.1" && host != "localhost":
			http.Error(w, "open the dashboard as 127.0.0.1 or localhost", http.StatusForbidden)
		case asked != "" && asked != chainID:
			http.Error(w, "another testnet has this address now", http.StatusGone)
		default:
			next.ServeHTTP(w, r)
		}
	})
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

func (n *Network) sendTx(ctx context.Context, to, tx string) (string, error) {
	index, err := parseNode(to, n.layout.Size())
	if err != nil {
		return "", err
	}
	if state := n.Manifest().Nodes[index].State; state != Running {
		return "", fmt.Errorf("%s is %s: send it to another node", nodeName(index), state)
	}
	sent := time.Now()
	result, err := n.clients[index].BroadcastTxCommit(ctx, []byte(tx))
	switch {
	case err != nil:
		return "", fmt.Errorf("not confirmed: %w", err)
	case result.CheckTx.IsErr():
		return "", errors.New(strings.TrimSpace(fmt.Sprintf("refused with code %d. %s", result.CheckTx.Code, result.CheckTx.Log)))
	case result.TxResult.IsErr():
		return "", fmt.Errorf("failed in block %d with code %d. %s", result.Height, result.TxResult.Code, result.TxResult.Log)
	}
	answer := fmt.Sprintf("Committed in block %d after %d ms.", result.Height, time.Since(sent).Milliseconds())
	if len(result.TxResult.Data) > 0 {
		answer += fmt.Sprintf(" Result: %q", result.TxResult.Data)
	}
	return answer, nil
}
