package node

import (
	"cmp"

	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/wal"
	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/logging"
	"github.com/oortbft/oort/node/internal/signing"
	"github.com/oortbft/oort/p2p"
)

func (n *Node) newEngine(
	chain chainAt, followers *followers, pool consensus.Mempool, evidence consensus.EvidencePool,
) (*consensus.Engine, error) {
	config, data := &n.config, n.data
	hooks := n.hooks(chain)
	hooks.Prevoted, hooks.Precommitted = followers.announcer.Vote, followers.announcer.Vote
	return consensus.New(consensus.Config{
		EarlyRounds:          config.ACS.EarlyRounds,
		FirstRound:           config.ACS.FirstRound,
		Sharing:              config.ACS.Sharing,
		CreateEmptyBlocks:    config.Consensus.CreateEmptyBlocks,
		EmptyBlocksInterval:  config.Consensus.CreateEmptyBlocksInterval,
		MinBlockInterval:     config.Consensus.TimeoutCommit,
		Merge:                config.ACS.Merge,
		SkipMinBlockInterval: config.Consensus.SkipTimeoutCommit,
		HaltHeight:           config.Consensus.HaltHeight,
		ResignHeight:         n.resignHeight,
	}, consensus.Parts{
		State:           chain.state,
		StateStore:      data.States,
		BlockStore:      indexedBeforePruning{data.Blocks, followers.index, data.SweepSpared},
		Records:         data.Records,
		Log:             wal.Path(data.File(datadir.LogFile)),
		App:             chain.app.Consensus(),
		Mempool:         pool,
		Evidence:        evidence,
		Signer:          chain.signer,
		SignedHeight:    chain.signer.SignedHeight(),
		Events:          followers,
		Logger:          logging.Terse(n.log("consensus")),
		ExecutorMetrics: n.metrics.Executor,
		Hooks:           hooks,
	})
}

// hooks keep the network and the metrics in step with the chain, starting now.
func (n *Node) hooks(chain chainAt) consensus.Hooks {
	n.proof = signing.NewProof(chain.signer, n.network, n.data.File(datadir.ProofFile), n.resignHeight)
	follow := func(state sm.State) {
		n.network.SetValidators(state.Validators, state.NextValidators)
		n.network.SetMaxBlockBytes(state.ConsensusParams.Block.MaxBytes)
		isValidator := state.Validators.HasAddress(chain.signer.Key().Address())
		n.proof.Enter(max(state.LastBlockHeight+1, state.InitialHeight), isValidator)
	}
	follow(chain.state)
	n.runUntilClosed(n.proof.Watch)
	if n.metrics.Registerer == nil {
		return consensus.Hooks{Entered: follow}
	}
	measured := n.metrics.Engine(chain.signer.Key().Address())
	return consensus.Hooks{
		Entered: func(state sm.State) {
			follow(state)
			measured.Entered(state)
		},
		Committed:  measured.Committed,
		Misbehaved: measured.Misbehaved,
	}
}

// A watchedEngine adds the network's trouble to the engine's. It goes first, as it would be the cause.
type watchedEngine struct {
	*consensus.Engine
	network *p2p.Network
	proof   *signing.Proof
}

func (e watchedEngine) Status() consensus.Status {
	status := e.Engine.Status()
	status.Trouble = cmp.Or(e.proof.Trouble(), status.Trouble)
	if err := e.network.Trouble(); err != nil {
		status.Trouble = "peers turn this node away: " + err.Error()
	}
	return status
}
