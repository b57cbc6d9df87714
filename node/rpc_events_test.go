package node_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

// A socket is a bare websocket: CometBFT's client drops the events that its own caller is slow to take.
type socket struct {
	t    *testing.T
	conn *websocket.Conn
}

func openSocket(t *testing.T, url string) *socket {
	conn, response, err := websocket.DefaultDialer.Dial(strings.Replace(url, "http", "ws", 1)+"/websocket", nil)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	t.Cleanup(func() { _ = conn.Close() })
	return &socket{t, conn}
}

func (s *socket) call(request string) string {
	require.NoError(s.t, s.conn.WriteMessage(websocket.TextMessage, []byte(request)))
	return s.next()
}

func (s *socket) next() string {
	require.NoError(s.t, s.conn.SetReadDeadline(time.Now().Add(2*time.Minute)))
	_, message, err := s.conn.ReadMessage()
	require.NoError(s.t, err)
	return string(message)
}

func subscribe(t *testing.T, n *nodetest.Node, query string) *socket {
	s := openSocket(t, url(n))
	require.Contains(t, s.call(fmt.Sprintf(`{"id":1,"method":"subscribe","params":[%q]}`, query)), `"result":{}`)
	return s
}

func TestAPromptSubscriberGetsEveryTransactionOfALargeBlock(t *testing.T) {
	t.Parallel()
	const count = 5000
	n := nodetest.Start(t, nodetest.Config{Powers: alone, Configure: onlyWhenNeeded, NewApp: func(n *nodetest.Node) abci.Application {
		return tampered{App: openKV(t, n), prepare: func(request *abci.RequestPrepareProposal) [][]byte {
			txs := request.Txs
			for i := 1; len(txs) > 0 && len(txs) < count; i++ {
				txs = append(txs, fmt.Append(nil, "a=", i))
			}
			return txs
		}}
	}}).Nodes[0]
	events := subscribe(t, n, "tm.event='Tx'")
	send(t, n, []byte("a=0"))
	require.NotContains(t, events.next(), `"index":1`)
	for i := 1; i < count; i++ {
		require.Contains(t, events.next(), fmt.Sprintf(`"index":%d,`, i))
	}
}

func TestEveryRouteAnswersFromTheLastExecutedBlock(t *testing.T) {
	t.Parallel()
	executing, released := make(chan int64, 1), make(chan struct{})
	defer close(released)
	n := nodetest.Start(t, nodetest.Config{Powers: alone, Configure: onlyWhenNeeded, NewApp: func(n *nodetest.Node) abci.Application {
		return tampered{App: openKV(t, n), finalize: func(request *abci.RequestFinalizeBlock, _ *abci.ResponseFinalizeBlock) error {
			if len(request.Txs) > 0 {
				executing <- request.Height
				<-released
			}
			return nil
		}}
	}}).Nodes[0]
	send(t, n, []byte("a=1"))
	next, ctx := <-executing, t.Context()
	for route, height := range map[string]int64{
		"status":           n.Height(),
		"block":            must(n.Client.Block(ctx, nil)).Block.Height,
		"header":           must(n.Client.Header(ctx, nil)).Header.Height,
		"commit":           must(n.Client.Commit(ctx, nil)).Height,
		"block_results":    must(n.Client.BlockResults(ctx, nil)).Height,
		"blockchain":       must(n.Client.BlockchainInfo(ctx, 0, 0)).BlockMetas[0].Header.Height,
		"validators":       must(n.Client.Validators(ctx, nil, nil, nil)).BlockHeight - 1,
		"consensus_params": must(n.Client.ConsensusParams(ctx, nil)).BlockHeight - 1,
	} {
		require.Equal(t, next-1, height, route)
	}
	require.Equal(t, next, block(t, n, next).Height)
}
