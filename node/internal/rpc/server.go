// Package rpc serves CometBFT's JSON-RPC, over HTTP and websocket, from an Oort node.
package rpc

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/rpc/core"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/rs/cors"

	"github.com/oortbft/oort/internal/openfiles"
	"github.com/oortbft/oort/node/internal/logging"
)

const (
	readTimeout     = 10 * time.Second
	idleTimeout     = 2 * time.Minute
	shutdownTimeout = 5 * time.Second
)

// A Server holds the RPC's ports from the node's start. Until Serve it says why it cannot answer.
type Server struct {
	logger    cmtlog.Logger
	http      *http.Server
	addresses []string
	handler   atomic.Pointer[http.Handler]
	// stopping ends the requests that wait, and the websockets.
	stopping context.Context
	stop     context.CancelCauseFunc
}

// Listen binds addresses such as tcp://127.0.0.1:26657.
func Listen(addresses []string, config *cmtconfig.RPCConfig, logger cmtlog.Logger) (*Server, error) {
	s := &Server{logger: logging.Silent(logger)}
	s.stopping, s.stop = context.WithCancelCause(context.Background())
	s.Unavailable("the node is starting")
	s.http = &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			(*s.handler.Load()).ServeHTTP(w, r)
		}),
		ReadTimeout:    readTimeout,
		WriteTimeout:   answerTimeout(config),
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: config.MaxHeaderBytes,
		ErrorLog:       log.New(errorLog{s.logger}, "", 0),
		BaseContext:    func(net.Listener) context.Context { return s.stopping },
	}
	secure, err := LoadTLS(config)
	if err != nil {
		return nil, err
	}
	connections := connectionsPerAddress(len(addresses), config.MaxOpenConnections, logger)
	for _, address := range addresses {
		listener, err := rpcserver.Listen(address, connections)
		if err != nil {
			return nil, errors.Join(fmt.Errorf("rpc.laddr: %w: free that address, or set another", err), s.Close())
		}
		s.addresses = append(s.addresses, listener.Addr().Network()+"://"+listener.Addr().String())
		if secure != nil {
			listener = tls.NewListener(listener, secure)
		}
		go func() {
			if err := s.http.Serve(listener); s.stopping.Err() == nil {
				logger.Error("the RPC server stopped", "address", address, "err", err)
			}
		}()
	}
	return s, nil
}

// LoadTLS returns nil if the RPC is plain HTTP.
func LoadTLS(config *cmtconfig.RPCConfig) (*tls.Config, error) {
	if !config.IsTLSEnabled() {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(config.CertFile(), config.KeyFile())
	if err != nil {
		return nil, fmt.Errorf("rpc.tls_cert_file and rpc.tls_key_file: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{certificate}}, nil
}

// connectionsPerAddress leaves the node the files that it needs. Further clients wait to be accepted.
func connectionsPerAddress(addresses, wanted int, logger cmtlog.Logger) int {
	affordable := max(1, openfiles.ForClients()/max(1, addresses))
	if wanted > affordable && addresses > 0 {
		logger.Info("the limit on open files allows fewer connections than rpc.max_open_connections", "allowed",
			affordable)
	}
	return min(cmp.Or(wanted, affordable), affordable)
}

// Addresses are the bound addresses, with any port 0 filled in.
func (s *Server) Addresses() []string { return s.addresses }

// Unavailable answers every request with status 503 and why.
func (s *Server) Unavailable(why string) {
	s.handler.Store(new(http.Handler(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		refuse(w, http.StatusServiceUnavailable, errors.New(why))
	}))))
}

// Serve starts to answer from sources.
func (s *Server) Serve(sources Sources) error {
	routes, err := newRoutes(sources, s.logger)
	if err == nil {
		s.serve(sources.Config, routes.table(), routes.socketTable(), routes.shortcut)
	}
	return err
}

// ServeStored answers for a stopped node, from the genesis, the stores and the index of sources.
func (s *Server) ServeStored(sources Sources) error {
	routes, err := newRoutes(sources, s.logger)
	if err == nil {
		table := routes.storedTable()
		s.serve(sources.Config, table, table, nil)
	}
	return err
}

func (s *Server) serve(
	config *cmtconfig.RPCConfig, table, socketTable core.RoutesMap, shortcut func(*rpctypes.Context, []byte) []byte,
) {
	calls := func(table core.RoutesMap) http.Handler {
		mux := http.NewServeMux()
		rpcserver.RegisterRPCFuncs(mux, table, s.logger)
		return rpcserver.RecoverAndLogHandler(mux, s.logger)
	}
	gate := newGate()
	limits := &rpcserver.Config{MaxBodyBytes: config.MaxBodyBytes, MaxRequestBatchSize: config.MaxRequestBatchSize}
	plain := gated{
		gate: gate, config: config, shortcut: shortcut, next: rpcserver.PreChecksHandler(calls(table), limits),
	}
	upgraded := sockets{gate: gate, config: config, calls: calls(socketTable)}
	var handler http.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/websocket" {
			upgraded.ServeHTTP(w, r)
		} else {
			plain.ServeHTTP(w, r)
		}
	})
	if config.IsCorsEnabled() {
		handler = cors.New(cors.Options{
			AllowedOrigins: config.CORSAllowedOrigins,
			AllowedMethods: config.CORSAllowedMethods,
			AllowedHeaders: config.CORSAllowedHeaders,
		}).Handler(handler)
	}
	s.handler.Store(&handler)
}

// Close frees the ports and ends every request. It may be called twice.
func (s *Server) Close() error {
	s.stop(errors.New("the node is stopping"))
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		return s.http.Close()
	}
	return nil
}

func refuse(w http.ResponseWriter, status int, why error) {
	response := rpctypes.RPCServerError(rpctypes.JSONRPCIntID(-1), why)
	_ = rpcserver.WriteRPCResponseHTTPError(w, status, response) // the client has gone
}

// errorLog takes net/http's complaints.
type errorLog struct{ cmtlog.Logger }

func (e errorLog) Write(line []byte) (int, error) {
	e.Error(strings.TrimSpace(string(line)))
	return len(line), nil
}
