package rpc

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strconv"

	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

// shortcut answers POSTs of broadcast_tx_sync and broadcast_tx_async, alone or in a batch, with one
// pass over the JSON. CometBFT's handler, which gets all else, makes about seven.
type shortcut struct {
	routes *routes
	next   http.Handler
}

type broadcastRequest struct {
	ID     json.RawMessage `json:"id"`
	Method string          `json:"method"`
	Params struct {
		Tx []byte `json:"tx"`
	} `json:"params"`
}

const (
	methodSync  = "broadcast_tx_sync"
	methodAsync = "broadcast_tx_async"

	// A longer body gets its memory as it arrives, not on the word of its header.
	trustedLength = 64 << 10
)

func (s shortcut) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	config := s.routes.Config
	if r.ContentLength > config.MaxBodyBytes {
		refuse(w, http.StatusRequestEntityTooLarge, fmt.Errorf("the request has %d bytes, and rpc.max_body_bytes is %d", r.ContentLength, config.MaxBodyBytes))
		return
	}
	if r.Method != http.MethodPost || r.URL.Path != "/" || r.ContentLength <= 0 {
		s.next.ServeHTTP(w, r)
		return
	}
	body := bytes.NewBuffer(make([]byte, 0, min(r.ContentLength, trustedLength)+bytes.MinRead))
	if _, err := body.ReadFrom(r.Body); err != nil {
		refuse(w, http.StatusBadRequest, fmt.Errorf("reading the request: %w", err))
		return
	}
	requests := decodeBroadcasts(body.Bytes())
	if len(requests) == 0 || (config.MaxRequestBatchSize > 0 && len(requests) > config.MaxRequestBatchSize) {
		r.Body = io.NopCloser(body)
		s.next.ServeHTTP(w, r)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(s.answer(&rpctypes.Context{HTTPReq: r}, requests)) // the client has gone
}

// decodeBroadcasts returns nothing unless the body is all plain broadcasts.
func decodeBroadcasts(body []byte) (requests []broadcastRequest) {
	if !bytes.Contains(body, []byte("sync")) {
		return nil
	}
	var err error
	if body[0] == '[' {
		err = json.Unmarshal(body, &requests)
	} else {
		requests = make([]broadcastRequest, 1)
		err = json.Unmarshal(body, &requests[0])
	}
	if err != nil {
		return nil
	}
	for _, request := range requests {
		if (request.Method != methodSync && request.Method != methodAsync) || request.Params.Tx == nil || !isPlainID(request.ID) {
			return nil
		}
	}
	return requests
}

func isPlainID(id json.RawMessage) bool {
	if bytes.HasPrefix(id, []byte(`"`)) {
		return true
	}
	_, err := strconv.ParseInt(string(id), 10, 64)
	return err == nil
}

// answer gives a batch of one a bare response, as CometBFT does.
func (s shortcut) answer(call *rpctypes.Context, requests []broadcastRequest) []byte {
	out := make([]byte, 0, 192*len(requests))
	for _, request := range requests {
		broadcast := s.routes.broadcastSync
		if request.Method == methodAsync {
			broadcast = s.routes.broadcastAsync
		}
		result, err := broadcast(call, request.Params.Tx)
		out = appendResponse(append(out, ','), request.ID, result, err)
	}
	if len(requests) == 1 {
		return out[1:]
	}
	out[0] = '['
	return append(out, ']')
}

func appendResponse(out []byte, id json.RawMessage, result *ctypes.ResultBroadcastTx, err error) []byte {
	out = append(append(out, `{"jsonrpc":"2.0","id":`...), id...)
	if err != nil {
		return fmt.Appendf(out, `,"error":{"code":-32603,"message":"Internal error","data":%s}}`, quote(err.Error()))
	}
	return fmt.Appendf(out, `,"result":{"code":%d,"data":"%X","log":%s,"codespace":%s,"hash":"%X"}}`,
		result.Code, []byte(result.Data), quote(result.Log), quote(result.Codespace), []byte(result.Hash))
}

func quote(text string) string {
	if text == "" {
		return `""`
	}
	quoted, _ := json.Marshal(text) // any string has an encoding
	return string(quoted)
}
