// Package application makes the engine's calls to the ABCI application, executes blocks, and judges evidence. It
// keeps the promises that an application has from CometBFT, and turns its panics into errors.
package application

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/records"
	"github.com/oortbft/oort/internal/panics"
)

// altersFor is how many heights an application is taken to be one that changes lists, once it has.
const altersFor = 1000

// Parts are what an App works with. Events and Metrics may be nil.
type Parts struct {
	Conn       proxy.AppConnConsensus
	StateStore sm.Store
	BlockStore sm.BlockStore
	Mempool    mempool.Mempool
	Evidence   sm.EvidencePool
	Records    *records.Records
	Events     types.BlockEventPublisher
	Metrics    *sm.Metrics
	Logger     cmtlog.Logger
	Now        func() time.Time
}

// An App is the ABCI application, and what the engine has learnt of it.
type App struct {
	parts    Parts
	executor *sm.BlockExecutor

	altersUntil int64
	// unsettled says that the application may be working ahead on a block, and processed is that
	// block's hash if it is known.
	unsettled bool
	processed []byte
	// The time that it has taken at this height: for its last proposal, for the last block that it was shown, and to
	// execute. Further calls are left out, since faulty validators can cause them.
	preparing, processing, executing time.Duration
}

// New returns an App.
func New(parts Parts) *App {
	var options []sm.BlockExecutorOption
	if parts.Metrics != nil {
		options = append(options, sm.BlockExecutorWithMetrics(parts.Metrics))
	}
	logger, evidence := parts.Logger.With("module", "state"), judgedEvidence{parts.Evidence}
	executor := sm.NewBlockExecutor(
		parts.StateStore, logger, parts.Conn, parts.Mempool, evidence, parts.BlockStore, options...)
	if parts.Events != nil {
		executor.SetEventBus(parts.Events)
	}
	// An application in another process remembers what it was shown before this one started.
	return &App{parts: parts, executor: executor, unsettled: true}
}

func (a *App) timed(took *time.Duration, call func() error) error {
	start := a.parts.Now()
	err := panics.Catch(call)
	*took = max(0, a.parts.Now().Sub(start))
	return err
}

// HeightTime is what the application takes for one height, going by its latest calls.
func (a *App) HeightTime() time.Duration { return a.preparing + a.processing + a.executing }

// Alters says whether PrepareProposal has lately changed a list.
func (a *App) Alters(h *chain.Height) bool { return h.Number < a.altersUntil }

// Prepare calls PrepareProposal, and says whether the list came back as it was.
func (a *App) Prepare(h *chain.Height, txs [][]byte, evidence types.EvidenceData, blockTime time.Time) (
	prepared [][]byte, unchanged bool, err error,
) {
	state := h.State
	request := &abci.RequestPrepareProposal{
		Txs:                slices.Clone(txs), // an application in this process may sort it in place
		MaxTxBytes:         h.Limits.Data - evidence.ByteSize(),
		Misbehavior:        evidence.Evidence.ToABCI(),
		Height:             h.Number,
		Time:               blockTime,
		NextValidatorsHash: state.NextValidators.Hash(),
		ProposerAddress:    h.Address(h.Self),
	}
	if h.Last != nil {
		request.LocalLastCommit = sm.BuildExtendedCommitInfo(
			h.Last.Extended, state.LastValidators, state.InitialHeight, state.ConsensusParams.ABCI)
	}
	a.unsettled, a.processed = true, nil
	err = a.timed(&a.preparing, func() error {
		response, err := a.parts.Conn.PrepareProposal(context.Background(), request)
		prepared = response.GetTxs()
		return err
	})
	if err != nil {
		return nil, false, fmt.Errorf("the application failed: %w", err)
	}
	unchanged = slices.EqualFunc(txs, prepared, bytes.Equal)
	if !unchanged {
		a.altersUntil = h.Number + altersFor
	}
	return prepared, unchanged, nil
}

// Validate checks all of a block that follows from the state, but for the signatures of its last commit.
func (a *App) Validate(h *chain.Height, block *types.Block) error {
	return panics.Catch(func() error { return a.executor.ValidateBlockSkipLastCommit(h.State, block) })
}

// Process calls ProcessProposal.
func (a *App) Process(h *chain.Height, block *types.Block) (accepted bool, err error) {
	a.unsettled, a.processed = true, block.Hash()
	err = a.timed(&a.processing, func() (err error) {
		accepted, err = a.executor.ProcessProposal(block, h.State)
		return err
	})
	if err != nil {
		return false, fmt.Errorf("the application failed: %w", err)
	}
	return accepted, nil
}

// Settle makes the decided block the last that the application was shown. One that executes blocks
// ahead, as the Cosmos SDK can, would otherwise commit the state of another.
func (a *App) Settle(h *chain.Height, block *types.Block) (err error) {
	if a.unsettled && !block.HashesTo(a.processed) {
		_, err = a.Process(h, block)
	}
	a.unsettled = false
	return err
}

// Execute applies a stored block, and returns the state after it.
func (a *App) Execute(h *chain.Height, block *assembly.Block) (state sm.State, err error) {
	err = a.timed(&a.executing, func() (err error) {
		state, err = a.executor.ApplyVerifiedBlock(h.State, block.ID, block.Block)
		if err != nil {
			return err
		}
		return a.parts.Records.FollowPruning(a.parts.BlockStore)
	})
	return state, err
}

// Extend gives a precommit its extension, if the height has them.
func (a *App) Extend(h *chain.Height, vote *types.Vote, block *types.Block) error {
	if !h.Box.Extensions {
		return nil
	}
	err := panics.Catch(func() (err error) {
		vote.Extension, err = a.executor.ExtendVote(context.Background(), vote, block, h.State)
		return err
	})
	if size := len(vote.Extension); err == nil && size > types.MaxVoteExtensionSize {
		return fmt.Errorf("the application's vote extension has %d bytes, and the limit is %d",
			size, types.MaxVoteExtensionSize)
	}
	return err
}

// AcceptsExtension calls VerifyVoteExtension.
func (a *App) AcceptsExtension(vote *types.Vote) (bool, error) {
	err := panics.Catch(func() error { return a.executor.VerifyVoteExtension(context.Background(), vote) })
	if errors.Is(err, types.ErrInvalidVoteExtension) {
		return false, nil
	}
	return err == nil, err
}
