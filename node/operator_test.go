package node_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/light"
	cmtnode "github.com/cometbft/cometbft/node"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/privval"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/rpc/client/local"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/node/nodetest"
)

// CometBFT's goroutines read its databases after it has stopped, so they stay open.
type neverClosed struct{ dbm.DB }

func (neverClosed) Close() error { return nil }

func openForGood(which *cmtconfig.DBContext) (dbm.DB, error) {
	db, err := cmtconfig.DefaultDBProvider(which)
	return neverClosed{db}, err
}

// startCometBFT runs the real thing on a home, and leaves its own config.toml there.
func startCometBFT(t *testing.T, n *nodetest.Node, app abci.Application, peers []string, changes ...func(*cmtconfig.Config)) (running *cmtnode.Node, address string) {
	config := cmtconfig.DefaultConfig().SetRoot(n.Config.Home)
	listen := freeAddress(t)
	config.RPC.ListenAddress, config.P2P.ListenAddress = "", "tcp://"+listen
	config.P2P.PersistentPeers = strings.Join(peers, ",")
	config.P2P.PexReactor, config.P2P.AllowDuplicateIP = false, true
	config.P2P.FlushThrottleTimeout, config.Consensus.PeerGossipSleepDuration = time.Millisecond, 5*time.Millisecond
	// With no transactions the chain rests between blocks, which is where it must be stopped.
	config.Consensus.CreateEmptyBlocks, config.Consensus.TimeoutCommit = false, 10*time.Millisecond
	for _, change := range changes {
		change(config)
	}
	cmtconfig.WriteConfigFile(n.Config.File(), config)
	key := must(cmtp2p.LoadNodeKey(config.NodeKeyFile()))
	running = must(cmtnode.NewNode(config, privval.LoadFilePV(config.PrivValidatorKeyFile(), config.PrivValidatorStateFile()), key,
		proxy.NewLocalClientCreator(app), cmtnode.DefaultGenesisDocProviderFunc(config), openForGood,
		cmtnode.DefaultMetricsProvider(config.Instrumentation), cmtlog.NewNopLogger()))
	require.NoError(t, running.Start())
	return running, cmtp2p.IDAddressString(key.ID(), listen)
}

// takeOver stops CometBFT, and readies its homes for Oort.
func takeOver(t *testing.T, network *nodetest.Network, comets []*cmtnode.Node) {
	for i, comet := range comets {
		require.NoError(t, comet.Stop())
		comet.Wait()
		// The databases are still locked, so Oort gets a copy of them.
		n := network.Nodes[i]
		data := n.Config.DataDir()
		require.NoError(t, os.Rename(data, data+".cometbft"))
		require.NoError(t, os.CopyFS(data, os.DirFS(data+".cometbft")))
		n.Config = must(node.LoadConfig(n.Config.Home))
		for _, assignment := range []string{"p2p.persistent_peers=", "p2p.laddr=tcp://127.0.0.1:0", "rpc.laddr=tcp://127.0.0.1:0", "rpc.timeout_broadcast_tx_commit=2m"} {
			require.NoError(t, n.Config.Set(assignment))
		}
	}
}

func loadSignState(t *testing.T, n *nodetest.Node) (state privval.FilePVLastSignState) {
	require.NoError(t, cmtjson.Unmarshal(must(os.ReadFile(n.Config.PrivValidatorStateFile())), &state))
	return state
}

func TestAChainStartedByCometBFTContinues(t *testing.T) {
	t.Parallel()
	apps := map[int]abci.Application{}
	network := nodetest.New(t, nodetest.Config{
		Powers:  []int64{4, 3, 3, 3},
		Genesis: withExtensions,
		NewApp:  func(n *nodetest.Node) abci.Application { return apps[n.Index] },
	})
	var comets []*cmtnode.Node
	var peers []string
	for _, n := range network.Nodes {
		apps[n.Index] = extending{kvstore.NewInMemoryApplication()}
		comet, address := startCometBFT(t, n, apps[n.Index], peers)
		comets, peers = append(comets, comet), append(peers, address)
	}
	network.WaitFor("CometBFT's first block", func() bool { return comets[0].BlockStore().Height() > 0 && !comets[0].ConsensusReactor().WaitSync() })
	var early types.Tx
	var last int64
	for i := 0; last < 20; i++ {
		early = fmt.Appendf(nil, "comet%d=1", i)
		must(local.New(comets[0]).BroadcastTxSync(t.Context(), early))
		// A block that changes the application's hash is followed by one more.
		network.WaitFor("CometBFT to come to rest", func() bool {
			found, err := local.New(comets[0]).Tx(t.Context(), early.Hash(), false)
			if err != nil {
				return false
			}
			last = found.Height + 1
			for _, comet := range comets {
				if comet.BlockStore().Height() < last {
					return false
				}
			}
			return true
		})
	}
	takeOver(t, network, comets)
	for _, n := range network.Nodes {
		n.Start()
		require.Equal(t, last, n.Height())
	}
	n := network.Nodes[0]
	now := n.Commit([]byte("oort=1")).Height + 1
	network.WaitForHeight(now)
	require.Equal(t, "1", value(t, network.Nodes[3], "comet0"))
	require.Equal(t, last-1, must(n.Client.Tx(t.Context(), early.Hash(), false)).Height)
	verifyByLightClient(t, n, network.Nodes[1], 1, now, light.SequentialVerification())
	verifyByLightClient(t, n, network.Nodes[1], 1, now)
	require.Equal(t, 1, strings.Count(n.Log(), "do not apply to Oort"))
	requireQuiet(t, network.Nodes...)
}

func TestARemoteSignerRestartsMidRun(t *testing.T) {
	t.Parallel()
	t.Run("in round 0", func(t *testing.T) { restartRemoteSigner(t, 3) })
	t.Run("in later rounds", func(t *testing.T) { restartRemoteSigner(t, 0) })
}

func restartRemoteSigner(t *testing.T, earlyRounds int) {
	t.Parallel()
	// Every block needs both validators.
	network := nodetest.New(t, nodetest.Config{Powers: []int64{1, 1}, Genesis: withExtensions, Configure: func(n *nodetest.Node) {
		n.Config.ACS.EarlyRounds = earlyRounds
	}})
	remote, other := network.Nodes[0], network.Nodes[1]
	address, elsewhere := freeAddress(t), t.TempDir()
	remote.Config.PrivValidatorListenAddr = "tcp://" + address
	require.NoError(t, os.Rename(remote.Config.PrivValidatorKeyFile(), elsewhere+"/key.json"))
	require.NoError(t, os.Rename(remote.Config.PrivValidatorStateFile(), elsewhere+"/state.json"))
	startSigner := func() *privval.SignerServer {
		endpoint := privval.NewSignerDialerEndpoint(cmtlog.NewNopLogger(), privval.DialTCPFn(address, 10*time.Second, ed25519.GenPrivKey()))
		server := privval.NewSignerServer(endpoint, network.Genesis.ChainID, privval.LoadFilePV(elsewhere+"/key.json", elsewhere+"/state.json"))
		require.NoError(t, server.Start())
		return server
	}

	other.Start()
	remote.Launch()
	waitForLog(network, remote, "waiting for the remote signer")
	signer := startSigner()
	other.Commit([]byte("a=1"))

	require.NoError(t, signer.Stop())
	waitForLog(network, remote, "the signer did not sign")
	stalled := other.Height()
	signer = startSigner()
	defer func() { require.NoError(t, signer.Stop()) }()
	network.WaitForHeight(stalled + 3)
	remote.Commit([]byte("a=2"))
}

func TestValidatorsOfEveryKeyType(t *testing.T) {
	t.Parallel()
	keyTypes := []string{"ed25519", "secp256k1", "secp256k1eth", "ml_dsa_65"}
	network := nodetest.Start(t, nodetest.Config{Configure: func(n *nodetest.Node) {
		require.NoError(t, node.InitValidatorKey(n.Config, keyTypes[n.Index]))
	}})
	n := network.Nodes[0]
	network.WaitFor("a commit that all four signed", func() bool {
		signatures := block(t, n, n.Height()).LastCommit.Signatures
		for _, signature := range signatures {
			if signature.BlockIDFlag != types.BlockIDFlagCommit {
				return false
			}
		}
		return len(signatures) == len(keyTypes)
	})
	network.WaitForHeight(n.Commit([]byte("a=1")).Height)
	requireQuiet(t, network.Nodes...)
}

func TestAValidatorChangesItsNodeKey(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: []int64{1, 1}, Configure: onlyWhenNeeded})
	n := network.Nodes[0]
	n.Stop()
	require.NoError(t, os.Remove(n.Config.NodeKeyFile()))
	require.NotEqual(t, n.PeerID, must(node.InitHome(n.Config, nil)).PeerID)
	n.Start()
	n.Commit([]byte("a=1"))
}
