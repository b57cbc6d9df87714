package node

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/evidence"
	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/mempool"
	"github.com/oortbft/oort/node/internal/application"
	"github.com/oortbft/oort/node/internal/monitor"
	"github.com/oortbft/oort/node/internal/rpc"
	"github.com/oortbft/oort/node/internal/settings"
	"github.com/oortbft/oort/node/internal/signing"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// stuckAfter is how long a node whose application has gone waits for its engine. CometBFT's socket
// client never returns from a call made after its connection broke.
const stuckAfter = 5 * time.Second

var errStuck = errors.New("the engine is waiting for an application that has gone")

// A chainAt is a node's parts once its application and stores agree on a state.
type chainAt struct {
	state  sm.State
	app    *application.Conns
	signer *signing.Signer
	// fail stops the node.
	fail context.CancelCauseFunc
}

// run returns when ctx ends. Parts that fail on other goroutines end it with fail.
func (n *Node) run(ctx context.Context, fail context.CancelCauseFunc) (err error) {
	chain := chainAt{fail: fail}
	chain.signer, err = signing.Open(ctx, signing.Parts{
		Config: &n.config, Given: n.signer, ChainID: n.genesis.ChainID, NodeKey: n.nodeKey,
		Logger: n.logger, Busy: n.rpc.Unavailable,
	})
	if err != nil {
		return err
	}
	n.onClose(chain.signer.Close)
	chain.app, err = application.Connect(ctx, application.Parts{
		Config: &n.config, Local: n.app, Logger: n.logger, Metrics: n.metrics.App, Fail: fail, Busy: n.rpc.Unavailable,
	})
	if err != nil {
		return err
	}
	n.onClose(chain.app.Close)
	n.peerJudge = chain.app.Query()
	ended := make(chan error, 1)
	go func() { ended <- n.runChain(ctx, chain) }()
	select {
	case err := <-ended:
		return err
	case <-chain.app.Lost():
	}
	select {
	case err := <-ended:
		return err
	case <-time.After(stuckAfter):
		return errStuck
	}
}

func (n *Node) runChain(ctx context.Context, chain chainAt) (err error) {
	chain.state, err = n.recoverState(ctx, chain)
	if err != nil {
		return err
	}
	engine, sources, err := n.wire(chain)
	if err != nil {
		return err
	}
	defer context.AfterFunc(ctx, sources.Index.Interrupt)()
	if n.config.Storage.DiscardABCIResponses {
		if err := sources.Index.Secure(chain.state.LastBlockHeight); err != nil {
			return err
		}
	}
	// These two call into all the rest, so they stop first.
	n.onClose(n.closeNetwork)
	n.onClose(n.rpc.Close)
	if err := n.rpc.Serve(sources); err != nil {
		return err
	}
	n.network.Start()
	n.logger.Info("started", "version", Version, "chain", n.genesis.ChainID, "height", chain.state.LastBlockHeight,
		"validator", chain.signer.Key().Address().String(),
		"power", signing.PowerOf(chain.state.Validators, chain.signer.Key().Address()),
		"coin_margin", fmt.Sprintf("%.3f", n.coinMargin(chain.state.Validators)),
		"rpc", n.RPCAddress(), "p2p", strings.Join(n.P2PAddresses(), ","))
	if wait := time.Until(n.genesis.GenesisTime); wait > 0 && chain.state.LastBlockHeight == 0 {
		n.logger.Info("the chain starts at its genesis_time", "until", n.genesis.GenesisTime.Format(time.RFC3339),
			"wait", wait.Round(time.Second).String())
	}
	close(n.ready)
	return chain.app.Explain(engine.Run(ctx))
}

// coinMargin is the least share of the power that could learn coins early, or NaN if there is no set.
func (n *Node) coinMargin(set *types.ValidatorSet) float64 {
	var powers []int64
	if set != nil {
		for _, validator := range set.Validators {
			powers = append(powers, validator.VotingPower)
		}
	}
	validators, err := quorum.NewValidators(powers)
	if err != nil {
		return math.NaN()
	}
	return acs.Sharing(n.config.ACS.Sharing).CoinMargin(validators)
}

// wire builds the engine and what surrounds it.
func (n *Node) wire(chain chainAt) (*consensus.Engine, rpc.Sources, error) {
	config, data := &n.config, n.data
	followers, err := n.startFollowers(chain.state.LastBlockHeight)
	if err != nil {
		return nil, rpc.Sources{}, err
	}
	pool, err := mempool.New(mempool.Config{
		Settings:  settings.CometMempool(config),
		App:       chain.app.Mempool(),
		State:     chain.state,
		Blocks:    data.Blocks,
		Network:   n.network,
		Logger:    n.log("mempool"),
		Metrics:   n.metrics.Mempool,
		TTL:       mempool.TTL{Blocks: config.Mempool.TTLNumBlocks, Duration: config.Mempool.TTLDuration},
		OnPending: followers.announcer.Pending,
	})
	if err != nil {
		return nil, rpc.Sources{}, err
	}
	n.onClose(func() error { pool.Close(); return nil })
	evidencePool, err := evidence.NewPool(data.Evidence, data.States, data.Blocks, n.log("evidence"))
	if err != nil {
		return nil, rpc.Sources{}, fmt.Errorf("opening the evidence pool: %w", err)
	}
	n.network.Handle(evidence.NewGossip(evidencePool), link.Evidence)
	n.serveSnapshots(chain.app)

	engine, err := n.newEngine(chain, followers, pool, evidencePool)
	if err != nil {
		return nil, rpc.Sources{}, err
	}
	chain.signer.SetGuard(signing.Guard{
		Blocks: data.Blocks, States: data.States, Status: engine.Status, Fail: chain.fail,
	})
	n.network.Handle(engine, link.Votes, link.Bulk)
	watched := watchedEngine{engine, n.network, n.proof}
	overview := &monitor.Monitor{
		Self: chain.signer.Key().Address(), Engine: watched.Status, Network: n.network,
		Validators: data.States.LoadValidators, IndexTrouble: followers.index.Trouble,
	}
	if n.metrics.Registerer != nil {
		n.metrics.WatchStatus(overview)
		n.metrics.WatchPeers(engine.Status)
		n.metrics.Watch("consensus_coin_margin", "The least share of the power that could learn coins early. "+
			"A third or more is no loss.", func() float64 {
			validators, _ := data.States.LoadValidators(engine.Status().Height) // nil is handled
			return n.coinMargin(validators)
		})
		n.metrics.Watch("txindex_lag_blocks", "Executed blocks that wait to be indexed.",
			func() float64 { return float64(followers.index.Lag()) })
	}
	return engine, rpc.Sources{
		Config:       settings.CometRPC(config),
		Genesis:      n.genesis,
		Info:         n.info(),
		NodeKey:      n.nodeKey.PubKey(),
		ValidatorKey: chain.signer.Key(),
		App:          chain.app,
		Blocks:       data.Blocks,
		States:       data.States,
		Evidence:     evidencePool,
		Mempool:      pool,
		Index:        followers.index,
		Announcer:    followers.announcer,
		Engine:       watched,
		Monitor:      overview,
		Network:      n.network,
	}, nil
}

// recoverState brings the application and the stores to one height, and returns the state there.
func (n *Node) recoverState(ctx context.Context, chain chainAt) (sm.State, error) {
	state, err := n.data.States.LoadFromDBOrGenesisDoc(n.genesis)
	if err != nil {
		return sm.State{}, fmt.Errorf("loading the chain's state: %w", err)
	}
	if n.restoring {
		return n.restoreSnapshot(ctx, chain.app, state)
	}
	stored := application.Chain{Genesis: n.genesis, State: state, States: n.data.States, Blocks: n.data.Blocks}
	if err := chain.app.Handshake(ctx, stored); err != nil {
		return sm.State{}, err
	}
	return n.data.States.Load()
}
