package rpc

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	cmtconfig "github.com/cometbft/cometbft/config"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/rpc/core"
	rpcserver "github.com/cometbft/cometbft/rpc/jsonrpc/server"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"
)

const listCall = `{"jsonrpc":"2.0","id":1,"method":"list"}`

func serveList(load func(string) (*string, error), keys ...string) http.Handler {
	table := core.RoutesMap{"list": rpcserver.NewRPCFunc(func(call *rpctypes.Context) (*txSearchResult, error) {
		return &txSearchResult{Txs: listOf(call.Context(), keys, load)}, nil
	}, "")}
	s := &Server{logger: cmtlog.NewNopLogger()}
	s.serve(cmtconfig.DefaultRPCConfig(), table, table, nil)
	return *s.handler.Load()
}

func TestAListsItemIsWrittenBeforeTheNextIsLoaded(t *testing.T) {
	answer := httptest.NewRecorder()
	handler := serveList(func(key string) (*string, error) {
		if key == "pruned" {
			return nil, nil
		}
		return new(key + strings.Repeat("+", strings.Count(answer.Body.String(), "item"))), nil
	}, "pruned", "item", "pruned", "item")
	handler.ServeHTTP(answer, httptest.NewRequest(http.MethodPost, "/", strings.NewReader("["+listCall+","+listCall+"]")))
	var batch []struct{ Result struct{ Txs []string } }
	require.NoError(t, json.Unmarshal(answer.Body.Bytes(), &batch), answer.Body.String())
	require.Equal(t, []string{"item", "item+"}, batch[0].Result.Txs)
	require.Equal(t, []string{"item++", "item+++"}, batch[1].Result.Txs)
}

func TestAListArrivesWholeOrNotAtAll(t *testing.T) {
	large := strings.Repeat("x", 2*smallBytes)
	for _, failure := range []error{nil, errors.New("unreadable")} {
		server := httptest.NewServer(serveList(func(key string) (*string, error) {
			if key == "last" {
				return &key, failure
			}
			return &large, nil
		}, "first", "last"))
		defer server.Close()
		check := func(answer []byte, err error) {
			require.Equal(t, failure != nil, err != nil)
			if failure == nil {
				require.JSONEq(t, `{"jsonrpc":"2.0","id":1,"result":{"txs":["`+large+`","last"],"total_count":"0"}}`, string(answer))
			}
		}

		response, err := http.Post(server.URL, "application/json", strings.NewReader(listCall))
		require.NoError(t, err)
		defer response.Body.Close()
		check(io.ReadAll(response.Body))

		socket, upgrade, err := websocket.DefaultDialer.Dial("ws"+strings.TrimPrefix(server.URL, "http")+"/websocket", nil)
		require.NoError(t, err)
		defer upgrade.Body.Close()
		defer socket.Close()
		require.NoError(t, socket.WriteMessage(websocket.TextMessage, []byte(listCall)))
		_, answer, err := socket.ReadMessage()
		check(answer, err)
	}
}
