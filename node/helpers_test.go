package node_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/light"
	"github.com/cometbft/cometbft/light/provider"
	lighthttp "github.com/cometbft/cometbft/light/provider/http"
	lightdb "github.com/cometbft/cometbft/light/store/db"
	jsonrpc "github.com/cometbft/cometbft/rpc/jsonrpc/client"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/ports"
	"github.com/oortbft/oort/node/nodetest"
)

var alone = []int64{10}

// onlyWhenNeeded makes blocks for transactions alone, which also keeps a waiting test cheap.
func onlyWhenNeeded(n *nodetest.Node) {
	n.Config.Consensus.CreateEmptyBlocks, n.Config.Consensus.CreateEmptyBlocksInterval = false, 0
}

func openKV(t *testing.T, n *nodetest.Node) *kv.App {
	app, err := kv.Open(n.Config.DataDir(), kv.Options{})
	require.NoError(t, err)
	return app
}

// A tampered application is kv with its answers changed.
type tampered struct {
	*kv.App
	finalize func(*abci.RequestFinalizeBlock, *abci.ResponseFinalizeBlock) error
	prepare  func(*abci.RequestPrepareProposal) [][]byte
	accept   func(txs [][]byte) bool
}

func (a tampered) FinalizeBlock(ctx context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	response, err := a.App.FinalizeBlock(ctx, request)
	if err == nil && a.finalize != nil {
		err = a.finalize(request, response)
	}
	return response, err
}

func (a tampered) PrepareProposal(ctx context.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	if a.prepare == nil {
		return a.App.PrepareProposal(ctx, request)
	}
	return &abci.ResponsePrepareProposal{Txs: a.prepare(request)}, nil
}

func (a tampered) ProcessProposal(_ context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	if a.accept != nil && !a.accept(request.Txs) {
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}

func value(t *testing.T, n *nodetest.Node, key string) string {
	t.Helper()
	answer, err := n.Client.ABCIQuery(t.Context(), "", []byte(key))
	require.NoError(t, err)
	return string(answer.Response.Value)
}

func send(t *testing.T, n *nodetest.Node, tx types.Tx) {
	t.Helper()
	result, err := n.Client.BroadcastTxSync(t.Context(), tx)
	require.NoError(t, err)
	require.Zero(t, result.Code, result.Log)
}

func block(t *testing.T, n *nodetest.Node, height int64) *types.Block {
	t.Helper()
	result, err := n.Client.Block(t.Context(), &height)
	require.NoError(t, err)
	return result.Block
}

// blocks returns all that a node holds.
func blocks(t *testing.T, n *nodetest.Node) (all []*types.Block) {
	t.Helper()
	status, err := n.Client.Status(t.Context())
	require.NoError(t, err)
	for height := status.SyncInfo.EarliestBlockHeight; height <= status.SyncInfo.LatestBlockHeight; height++ {
		all = append(all, block(t, n, height))
	}
	return all
}

func decision(t *testing.T, n *nodetest.Node, height int64) (decided consensus.Decision) {
	t.Helper()
	client, err := jsonrpc.New(n.Client.Remote())
	require.NoError(t, err)
	_, err = client.Call(t.Context(), "decision", map[string]any{"height": height}, &decided)
	require.NoError(t, err)
	return decided
}

func url(n *nodetest.Node) string { return strings.Replace(n.Client.Remote(), "tcp://", "http://", 1) }

// fetch makes a GET, or a POST if there is a body.
func fetch(t *testing.T, url, body string) (status int, answer string) {
	t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(body))
	require.NoError(t, err)
	response, err := http.DefaultClient.Do(request)
	require.NoError(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(t, err)
	return response.StatusCode, string(text)
}

// listen holds a loopback port until the test ends.
func listen(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener
}

func freeAddress(t *testing.T) string { return ports.Address(ports.For(t)) }

// socketAddress is short enough for a Unix socket, which a test's own folder may not be.
func socketAddress(t *testing.T) string {
	dir := must(os.MkdirTemp("", "oort")) //nolint:usetesting // see above
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return "unix://" + dir + "/socket"
}

// stalls are not faults: a machine busy with other tests can hold a block up for seconds.
var (
	warningLine = regexp.MustCompile(`(?m)^[WE]\[.*$`)
	stallLine   = regexp.MustCompile(`(?m)^.*no block yet.*$`)
)

func requireQuiet(t *testing.T, nodes ...*nodetest.Node) {
	t.Helper()
	for _, n := range nodes {
		require.Empty(t, warningLine.FindAllString(stallLine.ReplaceAllString(n.Log(), ""), -1), "node %d", n.Index)
	}
}

func waitForLog(network *nodetest.Network, n *nodetest.Node, text string) {
	network.WaitFor(fmt.Sprintf("node %d to log %q", n.Index, text), func() bool { return strings.Contains(n.Log(), text) })
}

// countingProvider notes the heights that a light client asks for.
type countingProvider struct {
	provider.Provider
	asked map[int64]bool
}

func (p countingProvider) LightBlock(ctx context.Context, height int64) (*types.LightBlock, error) {
	p.asked[height] = true
	return p.Provider.LightBlock(ctx, height)
}

// verifyByLightClient trusts only the block at from, and returns how many blocks it needed to reach to.
func verifyByLightClient(t *testing.T, primary, witness *nodetest.Node, from, to int64, options ...light.Option) int {
	t.Helper()
	trusted := block(t, primary, from)
	source := countingProvider{lighthttp.NewWithClient(trusted.ChainID, primary.Client), map[int64]bool{}}
	client, err := light.NewClient(t.Context(), trusted.ChainID, light.TrustOptions{Period: time.Hour, Height: from, Hash: trusted.Hash()},
		source, []provider.Provider{lighthttp.NewWithClient(trusted.ChainID, witness.Client)}, lightdb.New(dbm.NewMemDB(), ""), options...)
	require.NoError(t, err)
	verified, err := client.VerifyLightBlockAtHeight(t.Context(), to, time.Now())
	require.NoError(t, err)
	require.Equal(t, block(t, witness, to).Hash(), verified.Hash())
	return len(source.asked)
}
