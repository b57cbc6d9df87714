package rpc

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strconv"

	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
)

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
)

// shortcut answers POSTs of broadcast_tx_sync and broadcast_tx_async, alone or in a batch, with one
// pass over the JSON. CometBFT's handler, which gets all else, makes about seven.
func (r *routes) shortcut(call *rpctypes.Context, body []byte) []byte {
	requests := decodeBroadcasts(body)
	if len(requests) == 0 || (r.Config.MaxRequestBatchSize > 0 && len(requests) > r.Config.MaxRequestBatchSize) {
		return nil
	}
	return r.answerBroadcasts(call, requests)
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
		isBroadcast := request.Method == methodSync || request.Method == methodAsync
		if !isBroadcast || request.Params.Tx == nil || !isPlainID(request.ID) {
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

// answerBroadcasts gives a batch of one a bare response, as CometBFT does.
func (r *routes) answerBroadcasts(call *rpctypes.Context, requests []broadcastRequest) []byte {
	out := make([]byte, 0, 192*len(requests))
	for _, request := range requests {
		broadcast := r.broadcastSync
		if request.Method == methodAsync {
			broadcast = r.broadcastAsync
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
