package rpc

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"time"

	cmtconfig "github.com/cometbft/cometbft/config"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

// gated runs CometBFT's handler in a turn, on a request that has wholly arrived.
type gated struct {
	gate   *gate
	config *cmtconfig.RPCConfig
	// shortcut may answer a POST instead, and returns nil if it does not.
	shortcut func(call *rpctypes.Context, body []byte) []byte
	next     http.Handler
}

// answerTimeout is how long a request may take, from its header to the end of its answer.
func answerTimeout(config *cmtconfig.RPCConfig) time.Duration {
	return readTimeout + config.TimeoutBroadcastTxCommit
}

func (g gated) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	limit := g.config.MaxBodyBytes
	if r.ContentLength > limit {
		refuse(w, http.StatusRequestEntityTooLarge,
			fmt.Errorf("the request has %d bytes, and rpc.max_body_bytes is %d", r.ContentLength, limit))
		return
	} else if r.ContentLength >= 0 {
		limit = r.ContentLength
	}
	ctx, cancel := context.WithTimeout(r.Context(), answerTimeout(g.config))
	defer cancel()
	body, release, err := g.gate.read(ctx, http.MaxBytesReader(w, r.Body, limit), limit)
	defer release()
	if err != nil {
		refuse(w, http.StatusBadRequest, fmt.Errorf("reading the request: %w", err))
		return
	}
	ctx, turn := g.gate.newTurn(ctx)
	defer turn.leave()
	r = r.WithContext(ctx)

	// A small broadcast costs little more than its HTTP, and the mempool paces it.
	if len(body) > smallBytes {
		err = turn.move(ctx, g.gate.general)
	}
	if err == nil && g.shortcut != nil && r.Method == http.MethodPost && r.URL.Path == "/" {
		if answer := g.shortcut(&rpctypes.Context{HTTPReq: r}, body); answer != nil {
			w.Header().Set("Content-Type", "application/json")
			_, _ = turnWriter{w, r, turn}.Write(answer) // the client has gone
			return
		}
	}
	if err == nil {
		err = turn.move(ctx, g.laneFor(r, body))
	}
	if err != nil {
		refuse(w, http.StatusServiceUnavailable, err)
		return
	}
	r.Body = io.NopCloser(bytes.NewReader(body))
	g.next.ServeHTTP(turnWriter{w, r, turn}, r)
}

// laneFor keeps a busy node from looking dead to its monitors.
func (g gated) laneFor(r *http.Request, body []byte) lane {
	if len(body) == 0 && r.URL.RawQuery == "" && (r.URL.Path == "/health" || r.URL.Path == "/status") {
		return g.gate.probes
	}
	return g.gate.general
}

// A turnWriter ends its turn before it waits for the client. CometBFT writes each answer in one piece.
type turnWriter struct {
	http.ResponseWriter
	request *http.Request
	turn    *turn
}

func (w turnWriter) Write(answer []byte) (int, error) {
	err := w.turn.sendWithLists(w.request.Context(), answer, func(piece []byte) error {
		_, err := w.ResponseWriter.Write(piece)
		return err
	})
	if err != nil {
		// Breaking the connection keeps the client from taking a part of an answer for all of it.
		_ = http.NewResponseController(w.ResponseWriter).SetWriteDeadline(time.Now())
		return 0, err
	}
	return len(answer), nil
}
