package node_test

import (
	"fmt"
	"strings"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/node/nodetest"
)

func shrinkBlocks(response *abci.ResponseFinalizeBlock, maxBytes int64) {
	response.ConsensusParamUpdates = &cmtproto.ConsensusParams{
		Block:    &cmtproto.BlockParams{MaxBytes: maxBytes, MaxGas: -1},
		Evidence: &cmtproto.EvidenceParams{MaxAgeNumBlocks: 1, MaxAgeDuration: 1, MaxBytes: maxBytes / 10},
	}
}

func TestATransactionThatOutgrowsTheBlockHoldsUpNoOther(t *testing.T) {
	t.Parallel()
	var arrived, shrunk atomic.Bool
	network := nodetest.Start(t, nodetest.Config{Powers: alone, NewApp: func(n *nodetest.Node) abci.Application {
		return tampered{App: openKV(t, n), finalize: func(_ *abci.RequestFinalizeBlock, response *abci.ResponseFinalizeBlock) error {
			if arrived.Load() && !shrunk.Swap(true) {
				shrinkBlocks(response, 20_000)
			}
			return nil
		}, prepare: func(request *abci.RequestPrepareProposal) [][]byte {
			if !shrunk.Load() {
				return nil
			}
			return request.Txs
		}}
	}})
	n := network.Nodes[0]
	send(t, n, kv.Set("", "large", strings.Repeat("x", 50_000)))
	arrived.Store(true)
	network.WaitForHeight(n.Commit([]byte("small=1")).Height + 1)
	require.Zero(t, must(n.Client.NumUnconfirmedTxs(t.Context())).Total)
	require.Empty(t, value(t, n, "large"))
}

func TestANewNodePassesABlockThatIsAboveTodaysLimit(t *testing.T) {
	t.Parallel()
	network := nodetest.New(t, nodetest.Config{Powers: []int64{10, 0}, NewApp: func(n *nodetest.Node) abci.Application {
		return tampered{App: openKV(t, n), finalize: func(request *abci.RequestFinalizeBlock, response *abci.ResponseFinalizeBlock) error {
			if request.Height == 3 {
				shrinkBlocks(response, 1<<20)
			}
			return nil
		}, prepare: func(request *abci.RequestPrepareProposal) (txs [][]byte) {
			for i := 0; request.Height == 2 && i < 5; i++ {
				txs = append(txs, kv.Set(fmt.Sprint(i), "k", strings.Repeat("x", 4_000_000)))
			}
			return txs
		}}
	}})
	network.Nodes[0].Start()
	network.WaitForHeight(5)
	require.Greater(t, must(network.Nodes[0].Client.BlockchainInfo(t.Context(), 2, 2)).BlockMetas[0].BlockSize, 20_000_000)
	network.Nodes[1].Start()
	network.WaitForHeight(5)
}
