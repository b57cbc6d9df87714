package node_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/node/nodetest"
)

func TestCometBFTsClientUsesEveryRoute(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: []int64{4, 3, 3, 3}, Configure: onlyWhenNeeded})
	n, ctx := network.Nodes[0], t.Context()
	client := n.Client
	require.NoError(t, client.Start())
	defer func() { require.NoError(t, client.Stop()) }()
	txEvents := must(client.Subscribe(ctx, "", "tm.event='Tx' AND kv.key='name'"))
	blockEvents := must(client.Subscribe(ctx, "", "tm.event='NewBlock'", 100))
	votes := must(client.Subscribe(ctx, "", "tm.event='Vote'", 100))
	// Subscribing is not acknowledged, but is handled in order.
	for i := 0; len(votes) == 0; i++ {
		n.Commit(kv.Get(fmt.Sprint(i), "warm"))
	}

	tx := types.Tx("name=oort")
	committed := n.Commit(tx)
	height := committed.Height
	found := must(client.Tx(ctx, tx.Hash(), true))
	stored := must(client.Block(ctx, &height))
	require.NoError(t, found.Proof.Validate(stored.Block.DataHash))
	require.Equal(t, 1, must(client.TxSearch(ctx, "kv.key='name'", false, nil, nil, "")).TotalCount)
	require.Equal(t, 1, must(client.BlockSearch(ctx, fmt.Sprint("block.height=", height), nil, nil, "")).TotalCount)
	require.Equal(t, height, (<-txEvents).Data.(types.EventDataTx).Height)
	require.Positive(t, (<-blockEvents).Data.(types.EventDataNewBlock).Block.Height)
	require.Equal(t, "kv", must(client.BlockResults(ctx, &height)).TxsResults[found.Index].Events[0].Type)

	hash := stored.BlockID.Hash
	require.Equal(t, height, must(client.BlockByHash(ctx, hash)).Block.Height)
	require.Equal(t, hash, must(client.Header(ctx, &height)).Header.Hash())
	require.Equal(t, height, must(client.HeaderByHash(ctx, hash)).Header.Height)
	require.Equal(t, hash, must(client.BlockchainInfo(ctx, height, height)).BlockMetas[0].BlockID.Hash)
	validators := types.NewValidatorSet(must(client.Validators(ctx, &height, nil, nil)).Validators)
	require.NoError(t, validators.VerifyCommit("nodetest", stored.BlockID, height, must(client.Commit(ctx, &height)).Commit))
	require.Equal(t, network.Genesis.ConsensusParams.Block, must(client.ConsensusParams(ctx, nil)).ConsensusParams.Block)
	require.Equal(t, network.Genesis.Validators, must(client.Genesis(ctx)).Genesis.Validators)
	require.Equal(t, 1, must(client.GenesisChunked(ctx, 0)).TotalChunks)
	require.Equal(t, "kv", must(client.ABCIInfo(ctx)).Response.Data)
	require.Equal(t, kv.CodeRepeat, must(client.CheckTx(ctx, tx)).Code)
	require.Equal(t, kv.CodeMalformed, must(client.BroadcastTxCommit(ctx, []byte("nonsense"))).CheckTx.Code)
	must(client.Health(ctx))

	status := must(client.Status(ctx))
	require.Regexp(t, `^0\.38\.\d+\+oort\.`+node.Version+"$", status.NodeInfo.Version)
	require.Regexp(t, "^[0-9a-f]{40}$", string(status.NodeInfo.ID()))
	require.Equal(t, "node0", status.NodeInfo.Moniker)
	require.Contains(t, status.NodeInfo.ListenAddr, n.PeerID)
	require.True(t, status.TxIndexEnabled())
	require.Equal(t, int64(4), status.ValidatorInfo.VotingPower)

	network.WaitFor("three peers", func() bool { return must(client.NetInfo(ctx)).NPeers == 3 })
	var names []string
	for _, peer := range must(client.NetInfo(ctx)).Peers {
		names = append(names, peer.NodeInfo.Moniker)
		require.Equal(t, "127.0.0.1", peer.RemoteIP)
		require.Regexp(t, "^[0-9a-f]{40}$", string(peer.NodeInfo.ID()))
	}
	require.ElementsMatch(t, []string{"node1", "node2", "node3"}, names)

	network.WaitFor("a height that this node took part in", func() bool {
		height = n.Commit(kv.Get(fmt.Sprint(height), "a")).Height
		return decision(t, n, height).How != consensus.ByFetch
	})
	require.Len(t, decision(t, n, height).Proposals, 4)
	_, answer := fetch(t, url(n)+"/decision?height=99999", "")
	require.Contains(t, answer, "no record of how height 99999 was decided")
	code, _ := fetch(t, url(n)+"/unsafe_flush_mempool", "")
	require.Equal(t, http.StatusNotFound, code)
	network.WaitForHeight(height)
	verifyByLightClient(t, n, network.Nodes[1], 1, height, light.SequentialVerification())
	requireQuiet(t, network.Nodes...)
}

func TestAStalledHeightSaysWhomItWaitsFor(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Configure: onlyWhenNeeded})
	n, gone := network.Nodes[0], network.Nodes[2:]
	gone[0].Stop()
	gone[1].Stop()
	send(t, n, []byte("a=1"))
	require.Equal(t, types.Txs{[]byte("a=1")}, types.Txs(must(n.Client.UnconfirmedTxs(t.Context(), nil)).Txs))
	require.Equal(t, 1, must(n.Client.NumUnconfirmedTxs(t.Context())).Total)
	network.WaitFor("the missing validators to be named", func() bool {
		var status consensus.Status
		require.NoError(t, cmtjson.Unmarshal(must(n.Client.ConsensusState(t.Context())).RoundState, &status))
		waiting := fmt.Sprint(status.Waiting)
		return strings.Contains(waiting, gone[0].PubKey.Address().String()) && strings.Contains(waiting, gone[1].PubKey.Address().String()) &&
			len(status.Peers) == 1
	})
	dump := must(n.Client.DumpConsensusState(t.Context()))
	require.Contains(t, string(dump.RoundState), `"height/round/step"`)
	require.Regexp(t, `"last_commit":\{[^]]*Vote\{\d:\w+ 1/\d+/SIGNED_MSG_TYPE_PRECOMMIT`, string(dump.RoundState))
	require.Equal(t, network.Nodes[1].PeerID, dump.Peers[0].NodeAddress)

	gone[0].Start()
	network.WaitFor("the transaction", func() bool { return value(t, gone[0], "a") == "1" })
}

// Positional parameters always go to CometBFT's handler, so they show what the shortcut must answer.
func TestTheBroadcastShortcutAnswersAsCometBFTsHandlerDoes(t *testing.T) {
	t.Parallel()
	start := func() string {
		return url(nodetest.Start(t, nodetest.Config{Powers: alone, Configure: func(n *nodetest.Node) { n.Config.Mempool.MaxTxBytes = 20 }}).Nodes[0])
	}
	named, positional := start(), start()
	call := func(id, method, tx string) string {
		return fmt.Sprintf(`{"jsonrpc":"2.0","id":%s,"method":"broadcast_tx_%s","params":<"%s">}`, id, method, base64.StdEncoding.EncodeToString([]byte(tx)))
	}
	for _, body := range []string{
		call("1", "sync", "a=1"),
		call(`"<\"id"`, "async", "b=1"),
		call("-2", "sync", "malformed"),
		call("3", "sync", "toolong="+strings.Repeat("x", 20)),
		call("null", "sync", "c=1"),
		"[" + call("4", "sync", "d=1") + "]",
		"[" + call("5", "sync", "e=1") + "," + call("6", "async", "f=1") + "]",
		"[" + strings.Repeat(call("7", "sync", "g=1")+",", 10) + call("7", "sync", "g=1") + "]",
	} {
		code, answer := fetch(t, named, strings.NewReplacer(`:<`, `:{"tx":`, `>}`, `}}`).Replace(body))
		wantCode, want := fetch(t, positional, strings.NewReplacer(`:<`, `:[`, `>}`, `]}`).Replace(body))
		require.Equal(t, wantCode, code, body)
		if want != answer {
			require.JSONEq(t, want, answer, body)
		}
	}
}

func TestTheLargestTransactionCommitsAndALargerOneIsRefused(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: []int64{1, 1}, Configure: onlyWhenNeeded})
	n := network.Nodes[0]
	largest := "a=" + strings.Repeat("x", n.Config.Mempool.MaxTxBytes-2)
	network.WaitForHeight(n.Commit([]byte(largest)).Height)
	require.Len(t, value(t, network.Nodes[1], "a"), len(largest)-2)
	_, err := n.Client.BroadcastTxSync(t.Context(), []byte(largest+"x"))
	require.ErrorContains(t, err, "too large")
}

func TestTheIndexIsRebuiltFromStoredBlocks(t *testing.T) {
	t.Parallel()
	n := nodetest.Start(t, nodetest.Config{Powers: alone}).Nodes[0]
	index, older := filepath.Join(n.Config.DataDir(), "tx_index.db"), t.TempDir()
	n.Commit([]byte("a=0"))
	n.Stop()
	require.NoError(t, os.CopyFS(older, os.DirFS(index)))
	n.Start()
	for i := 1; i < 20; i++ {
		// Each is found as soon as it is reported.
		hash := n.Commit(fmt.Append(nil, "a=", i)).Hash
		require.Equal(t, abci.CodeTypeOK, must(n.Client.Tx(t.Context(), hash, false)).TxResult.Code)
	}
	n.Stop()

	// A crash leaves the index as it was some blocks ago.
	require.NoError(t, os.RemoveAll(index))
	require.NoError(t, os.CopyFS(index, os.DirFS(older)))
	n.Start()
	require.Equal(t, 20, must(n.Client.TxSearch(t.Context(), "kv.key='a'", false, nil, nil, "")).TotalCount)
}

func TestIndexSettings(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: []int64{1, 0}, Configure: func(n *nodetest.Node) {
		require.NoError(t, n.Config.Set([]string{"storage.discard_abci_responses=true", "tx_index.indexer=null"}[n.Index]))
	}})
	discarding, unindexed := network.Nodes[0], network.Nodes[1]
	committed := unindexed.Commit([]byte("a=1"))
	discarding.WaitForHeight(committed.Height)
	require.Equal(t, committed.Height, must(discarding.Client.Tx(t.Context(), committed.Hash, false)).Height)
	_, err := unindexed.Client.Tx(t.Context(), committed.Hash, false)
	require.ErrorContains(t, err, "indexing is disabled")
}

func TestMetricsAndProfiler(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: []int64{7, 1}, Configure: func(n *nodetest.Node) {
		n.Config.Instrumentation.Prometheus = true
		n.Config.Instrumentation.PrometheusListenAddr, n.Config.RPC.PprofListenAddress = freeAddress(t), freeAddress(t)
	}})
	n := network.Nodes[0]
	network.Nodes[1].Stop()
	n.WaitForHeight(n.Commit([]byte("a=1")).Height + 3)
	_, text := fetch(t, "http://"+n.Config.Instrumentation.PrometheusListenAddr+"/metrics", "")
	own, absent := n.PubKey.Address().String(), network.Nodes[1].PubKey.Address().String()
	for _, sample := range []string{
		`cometbft_consensus_total_txs{chain_id="nodetest"} 1`,
		`cometbft_consensus_validators_power{chain_id="nodetest"} 8`,
		`cometbft_consensus_missing_validators_power{chain_id="nodetest"} 1`,
		`cometbft_consensus_validator_power{chain_id="nodetest",validator_address="` + own + `"} 7`,
		`cometbft_consensus_proposals_chosen_total{chain_id="nodetest",validator_address="` + own,
		`cometbft_consensus_proposals_left_out_total{chain_id="nodetest",validator_address="` + absent,
		`cometbft_consensus_decisions_total{chain_id="nodetest",commit_round="0",how="early_round",round="1"}`,
		`cometbft_consensus_trouble{chain_id="nodetest"} 0`,
		"cometbft_mempool_tx_size_bytes_count", "cometbft_abci_connection_method_timing_seconds", "cometbft_p2p_peers", "libp2p_", "go_goroutines",
	} {
		require.True(t, strings.Contains(text, sample), sample)
	}
	_, text = fetch(t, "http://"+n.Config.RPC.PprofListenAddress+"/debug/pprof/goroutine?debug=1", "")
	require.Contains(t, text, "goroutine profile")
}

func TestUnsafeRoutesLinkAPeerAndFlushTheMempool(t *testing.T) {
	t.Parallel()
	// With one validator of two, nothing commits.
	network := nodetest.New(t, nodetest.Config{Powers: []int64{1, 1}})
	n, other := network.Nodes[0], network.Nodes[1]
	n.Config.RPC.Unsafe = true
	n.Start()
	send(t, n, []byte("a=1"))
	fetch(t, url(n)+"/unsafe_flush_mempool", "")
	require.Zero(t, must(n.Client.NumUnconfirmedTxs(t.Context())).Total)

	// Started by hand, the other is given no peers.
	unlinked := must(node.New(other.Config, nil, node.WithLogger(cmtlog.NewNopLogger())))
	ended := make(chan error)
	go func() { ended <- unlinked.Run(t.Context()) }()
	t.Cleanup(func() { require.NoError(t, <-ended) })
	_, answer := fetch(t, url(n), fmt.Sprintf(`{"id":1,"method":"dial_peers","params":{"peers":[%q]}}`, unlinked.P2PAddresses()[0]))
	require.Contains(t, answer, "Dialling")
	n.Commit([]byte("b=1"))
}
