// Package nodetest runs a network of real nodes inside a Go test, so that an application can be tried
// on four validators with go test. The nodes use temporary homes and free loopback ports, and stop
// when the test ends. If it has failed, their logs are printed.
//
// Call everything from the test's goroutine: a failure ends the test with t.Fatal.
package nodetest

import (
	"cmp"
	"fmt"
	"io"
	"path/filepath"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node"
)

const (
	// waitLimit is generous, for machines that are busy with other tests.
	waitLimit    = 2 * time.Minute
	pollInterval = 20 * time.Millisecond

	anyRPCPort  = "tcp://127.0.0.1:0"
	anyPeerPort = "/ip4/127.0.0.1/tcp/0"
)

// Config describes a network. The zero value is four equal validators that run kv.
type Config struct {
	// Powers has an entry for each node. A node with 0 is not in the genesis validator set.
	Powers []int64
	// FirstRound is every node's acs.first_round. Empty is "agreement", as in a new home.
	FirstRound string
	// NewApp makes a node's application each time that the node starts. If the result is an io.Closer
	// it is closed when the node stops. Without NewApp, proxy_app names the application.
	NewApp func(*Node) abci.Application
	// Configure changes a node's settings before its home is made.
	Configure func(*Node)
	// Genesis changes the genesis before it is written.
	Genesis func(*types.GenesisDoc)
}

// A Network is a set of nodes with one genesis.
type Network struct {
	Nodes   []*Node
	Genesis *types.GenesisDoc

	t      testing.TB
	newApp func(*Node) abci.Application
	// reserved keeps the ports of every run until the test ends.
	reserved []io.Closer
}

// Start makes a network, starts every node, and returns once each has the first block.
func Start(t testing.TB, config Config) *Network {
	t.Helper()
	network := New(t, config)
	for _, n := range network.Nodes {
		n.Start()
	}
	network.WaitForHeight(network.Genesis.InitialHeight)
	return network
}

// New makes a network's homes, and starts nothing.
func New(t testing.TB, config Config) *Network {
	t.Helper()
	if config.Powers == nil {
		config.Powers = []int64{10, 10, 10, 10}
	}
	network, dir := &Network{t: t, newApp: config.NewApp}, t.TempDir()
	t.Cleanup(network.stop)
	var validators []types.GenesisValidator
	for index, power := range config.Powers {
		n := &Node{Index: index, Config: settings(dir, index), network: network}
		n.Config.ACS.FirstRound = cmp.Or(config.FirstRound, n.Config.ACS.FirstRound)
		if config.Configure != nil {
			config.Configure(n)
		}
		identity, err := node.InitHome(n.Config, nil)
		n.check(err)
		n.Identity = identity
		network.Nodes = append(network.Nodes, n)
		if power > 0 {
			validators = append(validators, types.GenesisValidator{PubKey: identity.PubKey, Power: power,
				Name: n.Config.Moniker})
		}
	}
	network.Genesis = node.NewGenesis("nodetest", validators...)
	if config.Genesis != nil {
		config.Genesis(network.Genesis)
	}
	for _, n := range network.Nodes {
		n.check(network.Genesis.SaveAs(n.Config.GenesisFile()))
	}
	return network
}

func settings(dir string, index int) *node.Config {
	name := fmt.Sprint("node", index)
	config := node.DefaultConfig(filepath.Join(dir, name))
	config.Moniker = name
	config.RPC.ListenAddress = anyRPCPort
	config.RPC.TimeoutBroadcastTxCommit = waitLimit
	config.P2P.ListenAddresses = []string{anyPeerPort}
	config.P2P.PEX = false
	config.Consensus.CreateEmptyBlocksInterval = 50 * time.Millisecond
	return config
}

// Running lists the nodes that have been started and not stopped.
func (w *Network) Running() (running []*Node) {
	for _, n := range w.Nodes {
		if n.run != nil {
			running = append(running, n)
		}
	}
	return running
}

// WaitForHeight returns once every running node has executed the block at height.
func (w *Network) WaitForHeight(height int64) {
	w.t.Helper()
	for _, n := range w.Running() {
		n.WaitForHeight(height)
	}
}

// WaitFor returns once condition holds. It fails the test, saying what it waited for, if that takes
// two minutes or a node stops by itself.
func (w *Network) WaitFor(what string, condition func() bool) {
	w.t.Helper()
	for deadline := time.Now().Add(waitLimit); !condition(); time.Sleep(pollInterval) {
		for _, n := range w.Running() {
			if n.run.hasEnded() {
				w.t.Fatalf("node %d stopped while the test waited for %s: %v", n.Index, what, n.end())
			}
		}
		if time.Now().After(deadline) {
			w.t.Fatalf("waited %v for %s", waitLimit, what)
		}
	}
}

func (w *Network) stop() {
	for _, n := range w.Running() {
		n.run.cancel()
	}
	for _, n := range w.Running() {
		if err := n.end(); err != nil {
			w.t.Errorf("node %d: %v", n.Index, err)
		}
	}
	for _, lock := range w.reserved {
		_ = lock.Close()
	}
	if w.t.Failed() {
		for _, n := range w.Nodes {
			w.t.Logf("the end of node %d's log:\n%s", n.Index, n.log.tail())
		}
	}
}
