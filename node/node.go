// Package node runs an ABCI application on Oort: it holds the settings, and wires the engine to the
// network, the stores, the RPC and the application.
//
// A home is laid out as CometBFT's. A program that embeds a node loads or makes one, calls New with
// its application, and then Run.
package node

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/genesishash"
	"github.com/oortbft/oort/internal/openfiles"
	"github.com/oortbft/oort/node/internal/application"
	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/genesisfile"
	"github.com/oortbft/oort/node/internal/keys"
	"github.com/oortbft/oort/node/internal/logging"
	"github.com/oortbft/oort/node/internal/metrics"
	"github.com/oortbft/oort/node/internal/rpc"
	"github.com/oortbft/oort/node/internal/settings"
	"github.com/oortbft/oort/node/internal/signing"
	"github.com/oortbft/oort/p2p"
)

// A Node is one validator or full node.
type Node struct {
	config settings.Config
	// What options set.
	app          abci.Application
	logger       cmtlog.Logger
	signer       types.PrivValidator
	resignHeight int64

	genesis     *types.GenesisDoc
	genesisHash []byte
	nodeKey     crypto.PrivKey
	data        *datadir.Dir
	metrics     *metrics.Metrics
	rpc         *rpc.Server
	network     *p2p.Network
	proof       *signing.Proof
	peerJudge   proxy.AppConnQuery // set before a network starts
	restoring   bool               // the node starts from a snapshot, and has not got it yet
	p2pAddrs    atomic.Pointer[[]string]

	used    atomic.Bool
	ready   chan struct{}
	closers []func() error // run in reverse
}

// An Option changes what New does.
type Option func(*Node)

// WithLogger sends the node's log to logger, whose own level and format then apply. Without it, New
// sets go-log up for the whole process from log_level and log_format.
func WithLogger(logger cmtlog.Logger) Option { return func(n *Node) { n.logger = logger } }

// WithSigner signs with signer instead of the configured key or remote signer. It must refuse to sign
// two blocks for one height and round, even across restarts.
func WithSigner(signer types.PrivValidator) Option { return func(n *Node) { n.signer = signer } }

// WithResignHeight lets the validator go on at a height where it has signed what its consensus log does
// not explain, in later rounds than those. It is safe only if no node has a commit for that height.
func WithResignHeight(height int64) Option { return func(n *Node) { n.resignHeight = height } }

// New locks a home, opens its stores and binds its ports. Follow it with Run or Close.
//
// Calls to app are made one at a time, as CometBFT makes them. If it is nil, proxy_app names the
// application.
func New(config *Config, app abci.Application, options ...Option) (*Node, error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	n := &Node{config: *config.internal(), app: app, ready: make(chan struct{})}
	settings.FillEmpty(&n.config)
	for _, option := range options {
		option(n)
	}
	if n.logger == nil {
		if err := logging.Setup(config.LogLevel, config.LogFormat); err != nil {
			return nil, err
		}
		n.logger = logging.New()
	}
	n.logUnusedSettings()
	if err := n.open(); err != nil {
		return nil, errors.Join(err, n.release())
	}
	return n, nil
}

// readHome changes nothing.
func (n *Node) readHome() (warnings []string, err error) {
	if err := openfiles.Check(); err != nil {
		return nil, err
	}
	n.genesis, warnings, err = genesisfile.Load(n.config.GenesisFile())
	if err != nil {
		return nil, err
	}
	n.genesisHash, err = genesishash.Of(n.genesis)
	if err != nil {
		return nil, err
	}
	n.nodeKey, err = keys.LoadNodeKey(&n.config)
	return warnings, err
}

func (n *Node) open() (err error) {
	config := &n.config
	warnings, err := n.readHome()
	if err != nil {
		return err
	}
	for _, warning := range warnings {
		n.logger.Warn(warning)
	}
	n.data, err = datadir.Open(config)
	if err != nil {
		return err
	}
	n.onClose(n.data.Close)
	if err := n.data.ClaimFor(n.genesis, n.genesisHash); err != nil {
		return err
	}
	if n.data.FromCometBFT {
		// A halt height leaves its block stored and not executed. CometBFT would replay it unasked.
		if err := application.NoteStopped(config); err != nil {
			return err
		}
	}
	if from := n.data.UpgradedFrom; from != 0 {
		n.logger.Info("upgraded the data directory, which earlier releases will now refuse",
			"from_format", from, "to_format", DataFormat)
	}
	n.restoring, err = n.needsSnapshot()
	if err != nil {
		return err
	}
	keys.Protect(config, n.logger)
	rpc.ClearDeadSockets(append(settings.SplitList(config.RPC.ListenAddress), config.PrivValidatorListenAddr))
	if err := n.serveMonitoring(); err != nil {
		return err
	}
	n.rpc, err = rpc.Listen(settings.SplitList(config.RPC.ListenAddress), settings.CometRPC(config), n.log("rpc"))
	if err != nil {
		return err
	}
	n.onClose(n.rpc.Close)
	n.onClose(n.closeNetwork)
	return n.openNetwork()
}

func (n *Node) logUnusedSettings() {
	retired, warnings := n.config.Notes()
	if len(retired) > 0 {
		n.logger.Info("these CometBFT settings do not apply to Oort, and can be deleted", "keys",
			strings.Join(retired, " "))
	}
	for _, warning := range warnings {
		n.logger.Warn(warning)
	}
}

// Run connects to the application, replays the blocks that it lacks, and takes part in the chain until
// the context ends. It then releases everything and returns nil. An error is why the node had to stop.
func (n *Node) Run(ctx context.Context) error {
	if n.used.Swap(true) {
		return errors.New("a node runs once: make another with New")
	}
	running, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	err := n.run(running, fail)
	if errors.Is(err, errStuck) {
		return context.Cause(running) // the stores are still in use
	}
	if running.Err() != nil {
		// What failed on the way down is not the news.
		err = context.Cause(running)
		if errors.Is(err, context.Cause(ctx)) {
			err = nil
		}
	}
	fail(err)
	return errors.Join(err, n.release())
}

// Close releases a node that will not be run. After Run it does nothing.
func (n *Node) Close() error {
	if n.used.Swap(true) {
		return nil
	}
	return n.release()
}

// Ready is closed once the application has caught up with the stored blocks and the RPC answers. If
// Run fails before that, it is never closed.
func (n *Node) Ready() <-chan struct{} { return n.ready }

// RPCAddress is the first address that the RPC is bound to, such as tcp://127.0.0.1:26657, or empty.
func (n *Node) RPCAddress() string {
	if addresses := n.rpc.Addresses(); len(addresses) > 0 {
		return addresses[0]
	}
	return ""
}

// P2PAddresses are multiaddrs that other nodes can list in p2p.persistent_peers.
func (n *Node) P2PAddresses() []string { return slices.Clone(*n.p2pAddrs.Load()) }

func (n *Node) log(subsystem string) cmtlog.Logger { return n.logger.With("module", subsystem) }

func (n *Node) onClose(closer func() error) { n.closers = append(n.closers, closer) }

func (n *Node) runUntilClosed(work func(context.Context)) {
	ctx, stop := context.WithCancel(context.Background())
	var working sync.WaitGroup
	working.Go(func() { work(ctx) })
	n.onClose(func() error {
		stop()
		working.Wait()
		return nil
	})
}

func (n *Node) release() (err error) {
	for _, closer := range slices.Backward(n.closers) {
		err = errors.Join(err, closer())
	}
	n.closers = nil
	if err != nil {
		return fmt.Errorf("while stopping: %w", err)
	}
	return nil
}
