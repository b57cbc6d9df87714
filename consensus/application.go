package consensus

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/panics"
)

// altersFor is how many heights an application is taken to be one that changes lists, once it has.
const altersFor = 1000

// An application is the ABCI application, and what the engine has learnt of it.
type application struct {
	*env
	executor *sm.BlockExecutor
	demand   demand

	altersUntil int64
	// unsettled says that the application may be working ahead on a block, and processed is that
	// block's hash if it is known.
	unsettled bool
	processed []byte
}

func newApplication(e *env) *application {
	var options []sm.BlockExecutorOption
	if e.ExecutorMetrics != nil {
		options = append(options, sm.BlockExecutorWithMetrics(e.ExecutorMetrics))
	}
	executor := sm.NewBlockExecutor(e.StateStore, e.Logger.With("module", "state"), e.App, e.Mempool, judgedEvidence{e.Evidence}, e.BlockStore, options...)
	if e.Events != nil {
		executor.SetEventBus(e.Events)
	}
	// An application in another process remembers what it was shown before this one started.
	return &application{env: e, executor: executor, unsettled: true}
}

// alters says whether PrepareProposal has lately changed a list.
func (a *application) alters(h *height) bool { return h.number < a.altersUntil }

// prepare calls PrepareProposal, and says whether the list came back as it was.
func (a *application) prepare(h *height, txs [][]byte, evidence types.EvidenceData, blockTime time.Time) (prepared [][]byte, unchanged bool, err error) {
	state := h.state
	request := &abci.RequestPrepareProposal{
		Txs:                slices.Clone(txs), // an application in this process may sort it in place
		MaxTxBytes:         h.limits.Data - evidence.ByteSize(),
		Misbehavior:        evidence.Evidence.ToABCI(),
		Height:             h.number,
		Time:               blockTime,
		NextValidatorsHash: state.NextValidators.Hash(),
		ProposerAddress:    a.address,
	}
	if h.last != nil {
		request.LocalLastCommit = sm.BuildExtendedCommitInfo(h.last.Extended, state.LastValidators, state.InitialHeight, state.ConsensusParams.ABCI)
	}
	a.unsettled, a.processed = true, nil
	response, err := a.App.PrepareProposal(context.Background(), request)
	if err != nil {
		return nil, false, fmt.Errorf("the application failed: %w", err)
	}
	if unchanged = slices.EqualFunc(txs, response.Txs, bytes.Equal); !unchanged {
		a.altersUntil = h.number + altersFor
	}
	return response.Txs, unchanged, nil
}

// process calls ProcessProposal.
func (a *application) process(h *height, block *types.Block) (accepted bool, err error) {
	a.unsettled, a.processed = true, block.Hash()
	err = panics.Catch(func() (err error) {
		accepted, err = a.executor.ProcessProposal(block, h.state)
		return err
	})
	if err != nil {
		return false, fmt.Errorf("the application failed: %w", err)
	}
	return accepted, nil
}

// settle makes the decided block the last that the application was shown. One that executes blocks
// ahead, as the Cosmos SDK can, would otherwise commit the state of another.
func (a *application) settle(h *height, block *types.Block) (err error) {
	if a.unsettled && !block.HashesTo(a.processed) {
		_, err = a.process(h, block)
	}
	a.unsettled = false
	return err
}

func (a *application) extend(h *height, vote *types.Vote, block *types.Block) (err error) {
	if vote.Extension, err = a.executor.ExtendVote(context.Background(), vote, block, h.state); err != nil {
		return err
	}
	if len(vote.Extension) > types.MaxVoteExtensionSize {
		return fmt.Errorf("the application's vote extension has %d bytes, and the limit is %d", len(vote.Extension), types.MaxVoteExtensionSize)
	}
	return nil
}

func (a *application) acceptsExtension(vote *types.Vote) bool {
	err := panics.Catch(func() error { return a.executor.VerifyVoteExtension(context.Background(), vote) })
	return !errors.Is(err, types.ErrInvalidVoteExtension) && !a.stop("verifying a vote extension", err)
}
