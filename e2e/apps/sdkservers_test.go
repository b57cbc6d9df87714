//go:build long

package apps

import (
	"encoding/base64"
	"fmt"
	"net/url"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	gogotypes "github.com/cosmos/gogoproto/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
)

type restTx struct {
	Result struct {
		Hash   string `json:"txhash"`
		Height int64  `json:",string"`
		Code   uint32
	} `json:"tx_response"`
}

// requireRESTServes tries the routes that the SDK answers by calling the engine. It sends the fresh transfer.
func (c *sdkChain) requireRESTServes(node int, old, fresh types.Tx) {
	const base, txs = "/cosmos/base/tendermint/v1beta1/", "/cosmos/tx/v1beta1/txs"
	encoded := base64.StdEncoding.EncodeToString(fresh)
	simulated := rest[struct {
		Gas struct {
			Used int64 `json:"gas_used,string"`
		} `json:"gas_info"`
	}](c, node, "/cosmos/tx/v1beta1/simulate", fmt.Sprintf(`{"tx_bytes": %q}`, encoded))
	require.Positive(c.t, simulated.Gas.Used)
	sent := rest[restTx](c, node, txs, fmt.Sprintf(`{"tx_bytes": %q, "mode": "BROADCAST_MODE_SYNC"}`, encoded))
	require.Zero(c.t, sent.Result.Code)

	for _, tx := range []types.Tx{old, fresh} {
		c.waitFor("a transfer to be indexed", func() bool {
			_, err := c.Client(node).Tx(c.ctx, tx.Hash(), false)
			return err == nil
		})
		hash := fmt.Sprintf("%X", tx.Hash())
		found := rest[restTx](c, node, txs+"/"+hash, "").Result
		require.Zero(c.t, found.Code)

		block := rest[struct {
			Block struct{ Data struct{ Txs types.Txs } }
		}](c, node, fmt.Sprint(base, "blocks/", found.Height), "").Block
		require.Contains(c.t, block.Data.Txs, tx)

		query := url.QueryEscape(fmt.Sprintf("tx.height=%d AND transfer.recipient='%s'", found.Height, recipient))
		matches := rest[struct {
			Results []struct{ TxHash string } `json:"tx_responses"`
		}](c, node, txs+"?query="+query, "").Results
		require.Contains(c.t, matches, struct{ TxHash string }{hash})
	}

	validators := rest[struct{ Validators []struct{ Address string } }](c, node, base+"validatorsets/latest", "").Validators
	require.Len(c.t, validators, c.validators())
	info := rest[struct {
		Node struct{ Network string } `json:"default_node_info"`
	}](c, node, base+"node_info", "")
	require.Equal(c.t, c.block(0, 1).Block.ChainID, info.Node.Network)
	c.waitFor("the SDK to say that the node has caught up", func() bool {
		return !rest[struct{ Syncing bool }](c, node, base+"syncing", "").Syncing
	})
}

// requireGRPCServes does without the SDK's types: it sets and reads only the first field of a message,
// for which protobuf's wrappers can stand.
func (c *sdkChain) requireGRPCServes(node int, committed types.Tx) {
	conn, err := grpc.NewClient(portBeside(c.Wiring(node), grpcOffset), grpc.WithTransportCredentials(insecure.NewCredentials()))
	require.NoError(c.t, err)
	defer conn.Close()

	var answer gogotypes.BytesValue
	require.NoError(c.t, conn.Invoke(c.ctx, "/cosmos.base.tendermint.v1beta1.Service/GetBlockByHeight", &gogotypes.Int64Value{Value: 2}, &answer))
	var id cmtproto.BlockID
	require.NoError(c.t, id.Unmarshal(answer.Value))
	require.Equal(c.t, c.block(0, 2).BlockID.Hash.Bytes(), id.Hash)

	require.NoError(c.t, conn.Invoke(c.ctx, "/cosmos.tx.v1beta1.Service/GetTx", &gogotypes.StringValue{Value: fmt.Sprintf("%X", committed.Hash())}, &answer))
	require.Equal(c.t, committed, types.Tx(answer.Value))

	require.NoError(c.t, conn.Invoke(c.ctx, "/cosmos.bank.v1beta1.Query/AllBalances", &gogotypes.StringValue{Value: recipient}, &answer))
	require.Regexp(c.t, fmt.Sprintf("(?s)stake..%d$", c.received(node)), string(answer.Value))
}
