package node_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/gorilla/websocket"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

// A choosyApp accepts every transaction, and proposes none.
type choosyApp struct{ abci.BaseApplication }

func (choosyApp) PrepareProposal(context.Context, *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	return &abci.ResponsePrepareProposal{}, nil
}

func TestAPendingTransactionIsAnnouncedAndExpires(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{
		Powers: alone, NewApp: func(*nodetest.Node) abci.Application { return choosyApp{} },
		Configure: func(n *nodetest.Node) { require.NoError(t, n.Config.Set("mempool.ttl-num-blocks=3")) },
	})
	n := network.Nodes[0]
	socket, upgrade, err := websocket.DefaultDialer.Dial(strings.Replace(n.Client.Remote(), "tcp", "ws", 1)+"/websocket", nil)
	require.NoError(t, err)
	defer upgrade.Body.Close()
	defer socket.Close()
	require.NoError(t, socket.SetReadDeadline(time.Now().Add(time.Minute)))
	next := func() string {
		_, message, err := socket.ReadMessage()
		require.NoError(t, err)
		return string(message)
	}
	tx := types.Tx("a=1")
	request := fmt.Sprintf(`{"id":1,"method":"subscribe","params":{"query":"tm.event='PendingTx' AND tx.hash='%X'"}}`, tx.Hash())
	require.NoError(t, socket.WriteMessage(websocket.TextMessage, []byte(request)))
	require.NotContains(t, next(), "error")

	send(t, n, []byte("another"))
	send(t, n, tx)
	require.Contains(t, next(), `"data":{"type":"tendermint/event/PendingTx","value":{"tx":"YT0x"}}`)
	network.WaitFor("both to expire", func() bool { return must(n.Client.NumUnconfirmedTxs(t.Context())).Total == 0 })
}
