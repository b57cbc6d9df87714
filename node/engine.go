package node

import (
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/wal"
	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/logging"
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
		BlockStore:      indexedBeforePruning{data.Blocks, followers.index},
		Records:         data.Records,
		Log:             wal.Path(data.File(datadir.LogFile)),
		App:             chain.app.Consensus(),
		Mempool:         pool,
		Evidence:        evidence,
		Signer:          chain.signer,
		SignedHeight:    chain.signer.signedHeight(),
		Events:          followers,
		Logger:          logging.Terse(n.log("consensus")),
		ExecutorMetrics: n.metrics.Executor,
		Hooks:           hooks,
	})
}

// hooks keep the network and the metrics in step with the chain, starting now.
func (n *Node) hooks(chain chainAt) consensus.Hooks {
	proof := n.newPeerProof(chain.signer)
	follow := func(state sm.State) {
		n.network.SetValidators(state.Validators, state.NextValidators)
		n.network.SetMaxBlockBytes(state.ConsensusParams.Block.MaxBytes)
		proof.ensure(max(state.LastBlockHeight+1, state.InitialHeight))
	}
	follow(chain.state)
	if n.metrics.Registerer == nil {
		return consensus.Hooks{Entered: follow}
	}
	measured := n.metrics.Engine(chain.signer.key.Address())
	return consensus.Hooks{
		Entered: func(state sm.State) {
			follow(state)
			measured.Entered(state)
		},
		Committed:  measured.Committed,
		Misbehaved: measured.Misbehaved,
	}
}
