// Package rpc serves CometBFT's JSON-RPC, over HTTP and websocket, from an Oort node.
package rpc

import (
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
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/rs/cors"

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

type connKey struct{}

// Listen binds addresses such as tcp://127.0.0.1:26657.
func Listen(addresses []string, config *cmtconfig.RPCConfig, logger cmtlog.Logger) (*Server, error) {
	s := &Server{logger: logging.Silent(logger)}
	s.stopping, s.stop = context.WithCancelCause(context.Background())
	s.Unavailable("the node is starting")
	s.http = &http.Server{
		Handler:        http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { (*s.handler.Load()).ServeHTTP(w, r) }),
		ReadTimeout:    readTimeout,
		WriteTimeout:   readTimeout + config.TimeoutBroadcastTxCommit,
		IdleTimeout:    idleTimeout,
		MaxHeaderBytes: config.MaxHeaderBytes,
		ErrorLog:       log.New(errorLog{s.logger}, "", 0),
		BaseContext:    func(net.Listener) context.Context { return s.stopping },
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, conn)
		},
	}
	var secure *tls.Config
	if config.IsTLSEnabled() {
		certificate, err := tls.LoadX509KeyPair(config.CertFile(), config.KeyFile())
		if err != nil {
			return nil, fmt.Errorf("rpc.tls_cert_file and rpc.tls_key_file: %w", err)
		}
		secure = &tls.Config{Certificates: []tls.Certificate{certificate}}
	}
	for _, address := range addresses {
		listener, err := rpcserver.Listen(address, config.MaxOpenConnections)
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
	if err != nil {
		return err
	}
	config, table := sources.Config, routes.table()
	mux := http.NewServeMux()
	rpcserver.RegisterRPCFuncs(mux, table, s.logger)
	mux.Handle("/websocket", s.websockets(table, sources))

	limits := &rpcserver.Config{MaxBodyBytes: config.MaxBodyBytes, MaxRequestBatchSize: config.MaxRequestBatchSize}
	var handler http.Handler = shortcut{routes: routes, next: rpcserver.PreChecksHandler(rpcserver.RecoverAndLogHandler(mux, s.logger), limits)}
	if config.IsCorsEnabled() {
		handler = cors.New(cors.Options{
			AllowedOrigins: config.CORSAllowedOrigins,
			AllowedMethods: config.CORSAllowedMethods,
			AllowedHeaders: config.CORSAllowedHeaders,
		}).Handler(handler)
	}
	s.handler.Store(&handler)
	return nil
}

func (s *Server) websockets(table map[string]*rpcserver.RPCFunc, sources Sources) http.HandlerFunc {
	manager := rpcserver.NewWebsocketManager(table,
		rpcserver.ReadLimit(sources.Config.MaxBodyBytes),
		rpcserver.WriteChanCapacity(sources.Config.WebSocketWriteBufferSize),
		rpcserver.OnDisconnect(func(client string) {
			_ = sources.Announcer.bus.UnsubscribeAll(s.stopping, client) // it may have had none
		}),
	)
	manager.SetLogger(s.logger)
	return func(w http.ResponseWriter, r *http.Request) {
		// net/http forgets a connection once it is a websocket.
		conn := r.Context().Value(connKey{}).(net.Conn)
		defer context.AfterFunc(s.stopping, func() { _ = conn.Close() })()
		manager.WebsocketHandler(w, r)
	}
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
	_ = rpcserver.WriteRPCResponseHTTPError(w, status, rpctypes.RPCServerError(rpctypes.JSONRPCIntID(-1), why)) // the client has gone
}

// errorLog takes net/http's complaints.
type errorLog struct{ cmtlog.Logger }

func (e errorLog) Write(line []byte) (int, error) {
	e.Error(strings.TrimSpace(string(line)))
	return len(line), nil
}
