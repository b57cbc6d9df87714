package node_test

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abciserver "github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/node/nodetest"
)

// refusal is the error of a node that cannot start.
func refusal(t *testing.T, config *node.Config) error {
	t.Helper()
	n, err := node.New(config, nil, node.WithLogger(cmtlog.NewNopLogger()))
	if err != nil {
		return err
	}
	ended := make(chan error, 1)
	go func() { ended <- n.Run(t.Context()) }()
	select {
	case err = <-ended:
	case <-n.Ready():
		t.Cleanup(func() { require.NoError(t, <-ended) })
		return errors.New("the node started")
	}
	return err
}

func TestBadSettingsAreRefusedClearlyAndLeaveNothingHeld(t *testing.T) {
	node.SetAppWait(t, 200*time.Millisecond)
	n := nodetest.New(t, nodetest.Config{Powers: alone}).Nodes[0]
	busy := listen(t).Addr().(*net.TCPAddr)
	for assignment, cause := range map[string]string{
		"rpc.laddr=tcp://" + busy.String():                     "address already in use",
		fmt.Sprint("p2p.laddr=/ip4/127.0.0.1/tcp/", busy.Port): "address already in use",
		"rpc.pprof_laddr=" + busy.String():                     "rpc.pprof_laddr",
		"p2p.persistent_peers=" + cometPeer + busy.String():    "show-node-id",
		"proxy_app=" + socketAddress(t):                        "cannot reach the application at unix://",
		"proxy_app=kvv":                                        "or one of kv, kvstore",
		"genesis_file=none.json":                               "there is no genesis file",
		"node_key_file=config/genesis.json":                    "does not hold a usable key",
		"priv_validator_key_file=none.json":                    "a key is missing",
		"priv_validator_state_file=none.json":                  "stops this validator from signing twice",
		"priv_validator_state_file=config/config.toml":         "config.toml: line 1",
		"acs.early_rounds=100000":                              "early",
	} {
		config := *n.Config
		require.NoError(t, config.Set(assignment))
		require.ErrorContains(t, refusal(t, &config), cause, assignment)
	}
	n.Start()
	n.Commit([]byte("a=1"))
}

const cometPeer = "0123456789abcdef0123456789abcdef01234567@"

// Each block needs both nodes and a keyed coin. Peers whose settings differ refuse each other.
func TestEmptyACSSettingsAreTheDefaults(t *testing.T) {
	t.Parallel()
	settings := []node.ACSConfig{{}, {Sharing: "auto", Merge: "checked"}}
	network := nodetest.New(t, nodetest.Config{Powers: []int64{2, 3}})
	for i, n := range network.Nodes {
		n.Config.ACS = settings[i]
		_, err := node.Check(n.Config)
		require.NoError(t, err)
		n.Start()
	}
	network.WaitForHeight(2)
}

func TestAHomeServesOneNodeOneGenesisAndOneFormat(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: alone})
	n := network.Nodes[0]
	require.ErrorContains(t, refusal(t, n.Config), "another node is running")
	require.ErrorContains(t, node.UnsafeResetAll(n.Config), "another node is running")
	_, _, err := node.Rollback(n.Config, false)
	require.ErrorContains(t, err, "another node is running")
	n.Commit([]byte("a=1"))
	n.Stop()

	other := *network.Genesis
	other.GenesisTime = other.GenesisTime.Add(-time.Second)
	require.NoError(t, other.SaveAs(n.Config.GenesisFile()))
	require.ErrorContains(t, refusal(t, n.Config), "is not the genesis that the data")
	require.NoError(t, network.Genesis.SaveAs(n.Config.GenesisFile()))

	require.NoError(t, os.WriteFile(filepath.Join(n.Config.DataDir(), "oort.json"), []byte(`{"format": 99}`), 0o600))
	require.ErrorContains(t, refusal(t, n.Config), "has data format 99")

	require.NoError(t, node.UnsafeResetAll(n.Config))
	n.Start()
	n.WaitForHeight(1)
	require.Empty(t, value(t, n, "a"))
}

func TestResetKeepsKeysThatLieInTheDataDirectory(t *testing.T) {
	t.Parallel()
	config := nodetest.New(t, nodetest.Config{Powers: alone}).Nodes[0].Config
	config.DBPath = "."
	require.ErrorContains(t, node.UnsafeResetAll(config), "lies in the data directory")
	require.FileExists(t, config.PrivValidatorKeyFile())
}

func TestSecretsAreTheirOwnersAlone(t *testing.T) {
	t.Parallel()
	n := nodetest.New(t, nodetest.Config{Powers: alone}).Nodes[0]
	require.NoError(t, os.Chmod(n.Config.PrivValidatorKeyFile(), 0o644))
	n.Start()
	n.WaitForHeight(1)
	n.Stop()
	data := n.Config.DataDir()
	for _, path := range []string{n.Config.PrivValidatorKeyFile(), n.Config.PrivValidatorStateFile(), n.Config.NodeKeyFile(), data, filepath.Join(data, "oort.wal")} {
		require.Equal(t, fs.FileMode(0), must(os.Stat(path)).Mode().Perm()&0o077, path)
	}
}

func TestPeersWithAnotherGenesisSayWhy(t *testing.T) {
	t.Parallel()
	network := nodetest.New(t, nodetest.Config{Powers: []int64{10, 0}})
	other := *network.Genesis
	other.AppState = []byte(`{"other": true}`)
	require.NoError(t, other.SaveAs(network.Nodes[1].Config.GenesisFile()))
	network.Nodes[0].Start()
	network.Nodes[1].Start()
	waitForLog(network, network.Nodes[1], "genesis")
	require.Zero(t, network.Nodes[1].Height())
}

func TestAnApplicationInAnotherProcess(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"socket", "grpc"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			network := nodetest.New(t, nodetest.Config{Powers: alone, Configure: onlyWhenNeeded})
			n := network.Nodes[0]
			n.Config.ProxyApp, n.Config.ABCI = socketAddress(t), transport
			serve := func() (stop func() error) {
				server := must(abciserver.NewServer(n.Config.ProxyApp, transport, kvstore.NewInMemoryApplication()))
				require.NoError(t, server.Start())
				return server.Stop
			}

			n.Launch()
			waitForLog(network, n, "waiting for the application")
			stop := serve()
			n.WaitForHeight(1)
			// The chain comes to rest first: CometBFT's client never returns from a call made as its socket breaks.
			n.WaitForHeight(n.Commit([]byte("a=1")).Height + 1)
			require.NoError(t, stop())
			require.ErrorContains(t, n.WaitForExit(), "application")

			// The application has lost its memory, and gets every block again.
			stop = serve()
			n.Start()
			require.Equal(t, "1", value(t, n, "a"))
			n.WaitForHeight(n.Commit([]byte("b=2")).Height + 1)
			n.Stop()
			require.NoError(t, stop())
		})
	}
}

func TestACrashInsideABlockIsReplayed(t *testing.T) {
	t.Parallel()
	for _, crashAt := range []int64{1000, 1002} {
		crashes := true
		network := nodetest.New(t, nodetest.Config{
			Powers:  alone,
			Genesis: func(genesis *types.GenesisDoc) { genesis.InitialHeight = 1000 },
			NewApp: func(n *nodetest.Node) abci.Application {
				return tampered{App: openKV(t, n), finalize: func(request *abci.RequestFinalizeBlock, _ *abci.ResponseFinalizeBlock) error {
					if crashes && request.Height == crashAt {
						return errors.New("out of order")
					}
					return nil
				}}
			},
		})
		n := network.Nodes[0]
		n.Launch()
		require.ErrorContains(t, n.WaitForExit(), "out of order")
		crashes = false
		n.Start()
		require.GreaterOrEqual(t, n.Height(), crashAt)
		require.Greater(t, n.Commit([]byte("a=1")).Height, crashAt)
		require.Equal(t, int64(1000), blocks(t, n)[0].Height)
	}
}

func TestAnApplicationThatDoesNotFitTheBlocksIsRefused(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: []int64{10, 0}, Configure: func(n *nodetest.Node) { n.Config.KV.RetainBlocks = 2 * int64(n.Index) }})
	network.WaitForHeight(5)
	full, pruned := network.Nodes[0], network.Nodes[1]
	full.Stop()
	pruned.Stop()

	another := *full.Config
	another.ProxyApp = "kvstore"
	require.ErrorContains(t, refusal(t, &another), "is not this chain's")
	require.ErrorContains(t, refusal(t, &another), `proxy_app is the built-in "kvstore"`)

	require.NoError(t, os.RemoveAll(filepath.Join(pruned.Config.DataDir(), "kv.db")))
	require.ErrorContains(t, refusal(t, pruned.Config), "were pruned")

	for _, name := range []string{"blockstore.db", "state.db"} {
		require.NoError(t, os.RemoveAll(filepath.Join(full.Config.DataDir(), name)))
	}
	require.ErrorContains(t, refusal(t, full.Config), "ahead of this node's blocks")
}
