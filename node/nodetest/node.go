package nodetest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	rpchttp "github.com/cometbft/cometbft/rpc/client/http"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/delayline"
	"github.com/oortbft/oort/internal/ports"
	"github.com/oortbft/oort/node"
)

// A Node is one member of a Network. Changes to Config, Options and Delay count from its next Start.
type Node struct {
	node.Identity
	Index   int
	Config  *node.Config
	Options []node.Option
	// Delay holds back all that the node sends to its peers, and all that it receives.
	Delay time.Duration

	// App and Client are those of the latest Start. Client is CometBFT's; start it to subscribe.
	App    abci.Application
	Client *rpchttp.HTTP

	network *Network
	log     logBuffer
	run     *run
}

// A run is a node between Start and Stop.
type run struct {
	*node.Node
	cancel context.CancelFunc
	ended  chan struct{}
	err    error
}

func (r *run) hasEnded() bool { return isClosed(r.ended) }

func isClosed(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	default:
		return false
	}
}

// Start runs the node, linked to all that are running, and returns once its RPC answers.
func (n *Node) Start() {
	n.network.t.Helper()
	n.Launch()
	n.network.WaitFor(fmt.Sprintf("node %d to start", n.Index), func() bool { return isClosed(n.run.Ready()) })
}

// Launch is Start without the wait, for a node that is not expected to get that far.
func (n *Node) Launch() {
	t := n.network.t
	t.Helper()
	if n.run != nil {
		t.Fatalf("node %d is already running", n.Index)
	}
	config := *n.Config
	n.network.pickPorts(&config)
	config.P2P.PersistentPeers = slices.Concat(config.P2P.PersistentPeers, n.peerAddresses())
	if n.network.newApp != nil {
		n.App = n.network.newApp(n)
	}
	logger := cmtlog.NewFilter(cmtlog.NewTMLoggerWithColorFn(&n.log, noColor), cmtlog.AllowInfo())
	made, err := node.New(&config, n.App, append([]node.Option{node.WithLogger(logger)}, n.Options...)...)
	n.check(err)
	ctx, cancel := context.WithCancel(context.Background())
	started := &run{Node: made, cancel: cancel, ended: make(chan struct{})}
	go func() {
		defer close(started.ended)
		started.err = made.Run(ctx)
	}()
	n.run = started
	n.Client, err = rpchttp.New(made.RPCAddress(), "/websocket")
	n.check(err)
}

// pickPorts stands in for the kernel, which would give a stopped node's ports to another test's while
// peers and clients still call them. Each run has new ones, so that no old route goes round a new Delay.
func (w *Network) pickPorts(config *node.Config) {
	port, lock, err := ports.Reserve()
	if err != nil {
		return // the kernel has more
	}
	w.reserved = append(w.reserved, lock)
	if slices.Equal(config.P2P.ListenAddresses, []string{anyPeerPort}) {
		config.P2P.ListenAddresses = []string{fmt.Sprint("/ip4/127.0.0.1/tcp/", port)}
	}
	if config.RPC.ListenAddress == anyRPCPort {
		config.RPC.ListenAddress = "tcp://" + ports.Address(port+1)
	}
}

func (n *Node) peerAddresses() (addresses []string) {
	for _, peer := range n.network.Running() {
		address := peer.run.P2PAddresses()[0]
		if delay := n.Delay + peer.Delay; delay > 0 {
			var err error
			address, err = delayline.Before(n.network.t.Context(), address, delay)
			n.check(err)
		}
		addresses = append(addresses, address)
	}
	return addresses
}

// Stop ends the node cleanly, and fails the test if it had stopped with an error.
func (n *Node) Stop() {
	n.network.t.Helper()
	if n.run != nil {
		n.check(n.end())
	}
}

// WaitForExit waits for the node to stop by itself, and returns why it did.
func (n *Node) WaitForExit() error {
	n.network.t.Helper()
	select {
	case <-n.run.ended:
	case <-time.After(waitLimit):
		n.network.t.Fatalf("node %d is still running after %v", n.Index, waitLimit)
	}
	return n.end()
}

func (n *Node) end() error {
	ending := n.run
	n.run = nil
	ending.cancel()
	<-ending.ended
	if closer, closes := n.App.(io.Closer); closes {
		return errors.Join(ending.err, closer.Close())
	}
	return ending.err
}

// Height is the last block that the node has executed.
func (n *Node) Height() int64 {
	n.network.t.Helper()
	status, err := n.Client.Status(n.network.t.Context())
	n.check(err)
	return status.SyncInfo.LatestBlockHeight
}

// WaitForHeight returns once the node has executed the block at height.
func (n *Node) WaitForHeight(height int64) {
	n.network.t.Helper()
	n.network.WaitFor(fmt.Sprintf("node %d to reach height %d", n.Index, height), func() bool {
		status, err := n.Client.Status(n.network.t.Context())
		return err == nil && status.SyncInfo.LatestBlockHeight >= height
	})
}

// Commit sends a transaction to the node and waits for its block. It fails the test if CheckTx or the
// block refuses the transaction.
func (n *Node) Commit(tx types.Tx) *ctypes.ResultBroadcastTxCommit {
	t := n.network.t
	t.Helper()
	result, err := n.Client.BroadcastTxCommit(t.Context(), tx)
	n.check(err)
	if result.CheckTx.IsErr() || result.TxResult.IsErr() {
		t.Fatalf("node %d refused %.80q: CheckTx gave code %d %q, and the block code %d %q",
			n.Index, tx, result.CheckTx.Code, result.CheckTx.Log, result.TxResult.Code, result.TxResult.Log)
	}
	return result
}

// Log returns what the node has logged at Info and above, over all its starts. A line begins with I,
// W or E for its level.
func (n *Node) Log() string { return n.log.text() }

func (n *Node) check(err error) {
	if err != nil {
		n.network.t.Helper()
		n.network.t.Fatalf("node %d: %v", n.Index, err)
	}
}
