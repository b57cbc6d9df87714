package node_test

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/node/nodetest"
)

// withStandby makes four validators, and a fifth node that has the key and state file of the first.
func withStandby(t *testing.T) (network *nodetest.Network, primary, standby *nodetest.Node) {
	network = nodetest.New(t, nodetest.Config{Powers: []int64{1, 1, 1, 1, 0}, Configure: onlyWhenNeeded})
	primary, standby = network.Nodes[0], network.Nodes[4]
	standby.Config.PrivValidatorKey, standby.Config.PrivValidatorState = primary.Config.PrivValidatorKeyFile(), primary.Config.PrivValidatorStateFile()
	for _, n := range network.Nodes[1:4] {
		n.Start()
	}
	return network, primary, standby
}

// startAsRemote has the node sign through the state file, as a signer on another host does.
func startAsRemote(n *nodetest.Node) {
	n.Options = []node.Option{node.WithSigner(privval.LoadFilePV(n.Config.PrivValidatorKeyFile(), n.Config.PrivValidatorStateFile()))}
	n.Start()
}

func waitForHealth(t *testing.T, network *nodetest.Network, n *nodetest.Node, trouble string) {
	t.Helper()
	network.WaitFor("/health to say "+trouble, func() bool {
		_, err := n.Client.Health(t.Context())
		return (trouble == "" && err == nil) || (trouble != "" && err != nil && strings.Contains(err.Error(), trouble))
	})
}

func TestWhoeverRunsTheKeyNowIsTheValidator(t *testing.T) {
	for name, start := range map[string]func(*nodetest.Node){"key at hand": (*nodetest.Node).Start, "signer elsewhere": startAsRemote} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			network, primary, standby := withStandby(t)
			other := network.Nodes[1]
			// A change of the application's hash is followed by one more block, and then the chain rests.
			commit := func(tx string) { network.WaitForHeight(other.Commit([]byte(tx)).Height + 1) }
			start(primary)
			commit("on=primary")
			primary.Stop()
			commit("on=neither")
			start(standby)
			commit("on=standby")
			standby.Stop()
			network.Nodes[3].Stop()
			start(primary)
			commit("on=primary again")
			waitForHealth(t, network, primary, "")
		})
	}
}

func TestAValidatorWhoseKeyRunsElsewhereSaysSoAndReturnsWhenThatStops(t *testing.T) {
	t.Parallel()
	network, primary, usurper := withStandby(t)
	primary.Start()
	network.WaitForHeight(primary.Commit([]byte("a=1")).Height + 1)
	// A state file that is far ahead gives the higher record, and lets the usurper sign no vote.
	usurper.Config.PrivValidatorState = "data/ahead.json"
	require.NoError(t, os.WriteFile(usurper.Config.PrivValidatorStateFile(), []byte(`{"height":"1000","round":0,"step":0}`), 0o600))
	usurper.Start()
	waitForHealth(t, network, primary, "the validator key is in use twice, and peers take the node "+usurper.PeerID)

	network.Nodes[3].Stop()
	usurper.Stop()
	waitForLog(network, primary, "took the validator's place back")
	network.Nodes[1].Commit([]byte("a=2"))
	waitForHealth(t, network, primary, "")
}

func TestAValidatorWithoutARecordFailsItsHealthCheck(t *testing.T) {
	t.Parallel()
	network := nodetest.New(t, nodetest.Config{Powers: []int64{1, 1, 0}, Configure: onlyWhenNeeded})
	validator, fullNode := network.Nodes[0], network.Nodes[2]
	for _, n := range []*nodetest.Node{validator, fullNode} {
		signer := privval.LoadFilePV(n.Config.PrivValidatorKeyFile(), n.Config.PrivValidatorStateFile())
		require.NoError(t, signer.SignVote(network.Genesis.ChainID, &cmtproto.Vote{Type: cmtproto.PrevoteType, Height: 1}))
		startAsRemote(n)
	}
	waitForHealth(t, network, validator, "it has no signed record of its peer ID")
	waitForHealth(t, network, fullNode, "")
}

// A doorman is kv with a list of one.
type doorman struct {
	*kv.App
	welcome *atomic.Pointer[string]
}

func (d doorman) Query(ctx context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	switch path := request.Path; {
	case strings.HasPrefix(path, "/p2p/filter/addr/127.0.0.1:") || path == "/p2p/filter/id/"+*d.welcome.Load():
		return &abci.ResponseQuery{}, nil
	case strings.HasPrefix(path, "/p2p/"):
		return &abci.ResponseQuery{Code: 9, Log: "not on the list"}, nil
	}
	return d.App.Query(ctx, request)
}

func TestTheApplicationFiltersPeers(t *testing.T) {
	t.Parallel()
	var welcome atomic.Pointer[string]
	network := nodetest.New(t, nodetest.Config{Powers: []int64{1, 0, 0}, Configure: onlyWhenNeeded, NewApp: func(n *nodetest.Node) abci.Application {
		return doorman{openKV(t, n), &welcome}
	}})
	guarded, friend, stranger := network.Nodes[0], network.Nodes[1], network.Nodes[2]
	require.NoError(t, guarded.Config.Set("filter_peers=true"))
	friend.Start()
	stranger.Start()
	id := must(friend.Client.Status(t.Context())).NodeInfo.ID()
	welcome.Store(new(string(id)))
	guarded.Start()
	waitForLog(network, guarded, "not on the list")
	friend.WaitForHeight(1)
	for _, peer := range must(guarded.Client.NetInfo(t.Context())).Peers {
		require.Equal(t, id, peer.NodeInfo.ID())
		require.Positive(t, peer.ConnectionStatus.Channels[0].SendQueueCapacity)
	}
}

func TestAPrivateNetworkKeyIsRead(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "swarm.key")
	network := nodetest.New(t, nodetest.Config{Powers: []int64{1, 1}, Configure: func(n *nodetest.Node) { n.Config.P2P.PrivateNetworkKey = file }})
	config := *network.Nodes[0].Config
	require.NoError(t, os.WriteFile(file, []byte("secret\n"), 0o600))
	_, err := node.Check(&config)
	require.ErrorContains(t, err, "is not a libp2p swarm key")
	require.NotContains(t, err.Error(), "secret")

	require.NoError(t, os.WriteFile(file, []byte("/key/swarm/psk/1.0.0/\n/base16/\n"+strings.Repeat("ab", 32)+"\n"), 0o600))
	config.P2P.ExternalAddresses = []string{"/ip4/127.0.0.1/udp/1/quic-v1"}
	_, err = node.Check(&config)
	require.ErrorContains(t, err, "cannot use a private network key over QUIC")
	for _, n := range network.Nodes {
		n.Start()
	}
	network.WaitForHeight(1)
}
