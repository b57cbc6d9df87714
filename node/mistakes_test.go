package node_test

import (
	"archive/zip"
	"bytes"
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/node/nodetest"
)

func TestASocketLeftByAKilledNodeIsTakenOver(t *testing.T) {
	t.Parallel()
	n := nodetest.New(t, nodetest.Config{Powers: alone}).Nodes[0]
	n.Config.RPC.ListenAddress = socketAddress(t)
	other := must(net.ListenUnix("unix", &net.UnixAddr{Name: strings.TrimPrefix(n.Config.RPC.ListenAddress, "unix://")}))
	require.ErrorContains(t, refusal(t, n.Config), "address already in use")
	other.SetUnlinkOnClose(false)
	require.NoError(t, other.Close())
	n.Start()
	n.Commit([]byte("a=1"))
}

func TestAGenesisInTheFutureSaysUntilWhen(t *testing.T) {
	t.Parallel()
	network := nodetest.New(t, nodetest.Config{Powers: alone, Genesis: func(genesis *types.GenesisDoc) {
		genesis.GenesisTime = time.Date(2200, 1, 2, 3, 4, 5, 0, time.UTC)
	}})
	network.Nodes[0].Start()
	require.Contains(t, network.Nodes[0].Log(), "until=2200-01-02T03:04:05Z")
}

func TestValuesThatCometBFTAcceptsWork(t *testing.T) {
	t.Parallel()
	n := nodetest.Start(t, nodetest.Config{Powers: alone, Configure: func(n *nodetest.Node) {
		for _, assignment := range []string{
			"db_backend=memdb", "moniker=", "mempool.type=", "tx_index.indexer=", "instrumentation.namespace=",
			"instrumentation.prometheus=true", "instrumentation.prometheus_listen_addr=" + freeAddress(t),
		} {
			require.NoError(t, n.Config.Set(assignment))
		}
	}}).Nodes[0]
	n.Commit([]byte("a=1"))
	status := must(n.Client.Status(t.Context()))
	require.Equal(t, must(os.Hostname()), status.NodeInfo.Moniker)
	require.False(t, status.TxIndexEnabled())
	_, metrics := fetch(t, "http://"+n.Config.Instrumentation.PrometheusListenAddr+"/metrics", "")
	require.Contains(t, metrics, "\nconsensus_height{")
	require.Empty(t, must(filepath.Glob(filepath.Join(n.Config.DataDir(), "*.db"))))
}

func TestTheDoubleSignCheckWaitsOutTheLatestBlocks(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: []int64{10, 1}})
	heavy, n := network.Nodes[0], network.Nodes[1]
	signs := func() bool {
		signatures := block(t, heavy, heavy.Height()).LastCommit.Signatures
		return len(signatures) == 2 && signatures[1].BlockIDFlag == types.BlockIDFlagCommit
	}
	network.WaitFor("the light validator to sign", signs)
	n.Stop()
	signed := must(os.ReadFile(n.Config.PrivValidatorStateFile()))

	// A standby has the key and no blocks, so it learns of the signatures only by catching up.
	require.NoError(t, node.ResetState(n.Config))
	heavy.WaitForHeight(heavy.Height() + 8)
	n.Config.Consensus.DoubleSignCheckHeight = 1_000_000
	n.Launch()
	require.ErrorContains(t, n.WaitForExit(), "consensus.double_sign_check_height is 1000000")
	require.Equal(t, signed, must(os.ReadFile(n.Config.PrivValidatorStateFile())))

	n.Config.Consensus.DoubleSignCheckHeight = 3
	n.Start()
	network.WaitFor("the light validator to sign again", signs)

	n.Stop()
	heavy.Stop()
	heavy.Config.Consensus.DoubleSignCheckHeight = 1
	heavy.Launch()
	require.ErrorContains(t, heavy.WaitForExit(), "make sure that no other node has the key")
}

func TestAnotherABCIOverGRPCIsNamed(t *testing.T) {
	t.Parallel()
	for service, name := range map[string]string{"tendermint.abci.ABCIApplication": "CometBFT v0.37", "cometbft.abci.v1.ABCIService": "CometBFT v1,"} {
		server, listener := grpc.NewServer(), listen(t)
		server.RegisterService(&grpc.ServiceDesc{ServiceName: service, Methods: []grpc.MethodDesc{{
			MethodName: "Echo",
			Handler: func(any, context.Context, func(any) error, grpc.UnaryServerInterceptor) (any, error) {
				return &emptypb.Empty{}, nil
			},
		}}}, nil)
		go func() { _ = server.Serve(listener) }()
		defer server.Stop()
		config := nodetest.New(t, nodetest.Config{Powers: alone}).Nodes[0].Config
		config.ABCI, config.ProxyApp = "grpc", "tcp://"+listener.Addr().String()
		require.ErrorContains(t, refusal(t, config), "speaks the ABCI of "+name)
	}
}

// The first release wrote this home: six writes to one key, over two runs, and an escape in its genesis.
func TestAHomeOfDataFormat1OpensWhole(t *testing.T) {
	t.Parallel()
	n := nodetest.New(t, nodetest.Config{Powers: alone}).Nodes[0]
	archive := must(zip.OpenReader("testdata/format1-home.zip"))
	defer archive.Close()
	n.Config.Home = t.TempDir()
	require.NoError(t, os.CopyFS(n.Config.Home, archive))
	require.Empty(t, must(node.Check(n.Config)))
	n.Start()
	require.Equal(t, "23", value(t, n, "a"))
	n.Commit([]byte("a=new"))
	require.Equal(t, 7, must(n.Client.TxSearch(t.Context(), "kv.key='a'", true, nil, nil, "")).TotalCount)
	n.Stop()
	require.Contains(t, string(must(os.ReadFile(filepath.Join(n.Config.DataDir(), "oort.json")))), fmt.Sprint(`"format":`, node.DataFormat))

	genesis := must(os.ReadFile(n.Config.GenesisFile()))
	require.Contains(t, string(genesis), `\u00e9`)
	require.NoError(t, os.WriteFile(n.Config.GenesisFile(), bytes.Replace(genesis, []byte(`\u00e9`), []byte("é"), 1), 0o600))
	n.Start()
	n.Commit([]byte("a=newer"))
}
