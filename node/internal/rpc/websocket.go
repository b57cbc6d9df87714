package rpc

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"sync"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/gorilla/websocket"
)

// These are CometBFT's, which clients are tuned to.
const (
	socketWriteTimeout = 10 * time.Second
	socketReadTimeout  = 30 * time.Second
	pingInterval       = 27 * time.Second
)

// sockets serves /websocket. CometBFT's own server would run requests outside the gate, and queue
// hundreds of answers of any size for a client that does not read.
type sockets struct {
	gate   *gate
	config *cmtconfig.RPCConfig
	// calls answers each message as if it had been posted.
	calls http.Handler
}

// A socket is one client's websocket.
type socket struct {
	conn *websocket.Conn
	gate *gate
	// ctx ends with the connection.
	ctx   context.Context
	close context.CancelFunc

	writing sync.Mutex
	// afterAnswer starts what the call under way has set up, so that its answer is the first to arrive.
	afterAnswer func()
	workers     sync.WaitGroup
}

type socketKey struct{}

func (s sockets) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	upgrader := websocket.Upgrader{CheckOrigin: func(*http.Request) bool { return true }} // as in CometBFT
	conn, err := upgrader.Upgrade(w, r, nil)
	if err != nil {
		return // Upgrade has told the client
	}
	client := &socket{conn: conn, gate: s.gate}
	client.ctx, client.close = context.WithCancel(context.WithValue(r.Context(), socketKey{}, client))
	defer client.workers.Wait()
	defer client.close()
	client.workers.Go(client.keepAlive)

	extend := func(string) error { return conn.SetReadDeadline(time.Now().Add(socketReadTimeout)) }
	conn.SetReadLimit(s.config.MaxBodyBytes)
	conn.SetPongHandler(extend)
	for extend("") == nil {
		_, message, err := conn.NextReader()
		if err != nil || s.answer(client, message) != nil {
			return
		}
		if client.afterAnswer != nil {
			client.workers.Go(client.afterAnswer)
			client.afterAnswer = nil
		}
	}
}

func (s sockets) answer(client *socket, message io.Reader) error {
	ctx, cancel := context.WithTimeout(client.ctx, answerTimeout(s.config))
	defer cancel()
	body, release, err := s.gate.read(ctx, message, s.config.MaxBodyBytes)
	defer release()
	if err != nil {
		return err
	}
	if !bytes.HasPrefix(bytes.TrimSpace(body), []byte("{")) {
		return client.sendResponse(&turn{gate: s.gate},
			rpctypes.RPCParseError(errors.New("a websocket message must be one JSON-RPC request")))
	}
	ctx, turn := s.gate.newTurn(ctx)
	defer turn.leave()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "/", bytes.NewReader(body))
	if err = errors.Join(err, turn.move(ctx, s.gate.general)); err != nil {
		return err
	}
	s.calls.ServeHTTP(socketWriter{ctx, client, turn}, request)
	return nil
}

// keepAlive also closes the connection, which net/http forgets once it is a websocket.
func (s *socket) keepAlive() {
	defer s.conn.Close()
	pings := time.NewTicker(pingInterval)
	defer pings.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-pings.C:
			if s.conn.WriteControl(websocket.PingMessage, nil, time.Now().Add(socketWriteTimeout)) != nil {
				s.close()
			}
		}
	}
}

func (s *socket) sendResponse(turn *turn, response rpctypes.RPCResponse) error {
	message, err := json.Marshal(response)
	if err != nil {
		return err
	}
	return s.send(turn, message)
}

// send ends a connection that does not take the message in time.
func (s *socket) send(turn *turn, message []byte) error {
	err := turn.send(s.ctx, message, func(message []byte) error {
		s.writing.Lock()
		defer s.writing.Unlock()
		return errors.Join(s.conn.SetWriteDeadline(time.Now().Add(socketWriteTimeout)),
			s.conn.WriteMessage(websocket.TextMessage, message))
	})
	if err != nil {
		s.close()
	}
	return err
}

// sendInPieces sends one message, and holds back the socket's others meanwhile.
func (s *socket) sendInPieces(ctx context.Context, turn *turn, answer []byte) error {
	turn.leave()
	s.writing.Lock()
	defer s.writing.Unlock()
	message, err := s.conn.NextWriter(websocket.TextMessage)
	if err == nil {
		err = turn.sendWithLists(ctx, answer, func(piece []byte) error {
			deadlineErr := s.conn.SetWriteDeadline(time.Now().Add(socketWriteTimeout))
			_, err := message.Write(piece)
			return errors.Join(deadlineErr, err)
		})
	}
	if err == nil {
		err = message.Close()
	}
	if err != nil {
		_ = s.conn.Close() // or the next message would end this one as if it were whole
		s.close()
	}
	return err
}

// A socketWriter sends the body of an HTTP answer as a message.
type socketWriter struct {
	ctx    context.Context
	socket *socket
	turn   *turn
}

func (socketWriter) Header() http.Header { return http.Header{} }
func (socketWriter) WriteHeader(int)     {}

func (w socketWriter) Write(answer []byte) (int, error) {
	if len(w.turn.lists) > 0 {
		return len(answer), w.socket.sendInPieces(w.ctx, w.turn, answer)
	}
	return len(answer), w.socket.send(w.turn, answer)
}
