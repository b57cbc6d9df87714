// Package proposing says when a block is due at this validator, and makes its proposal.
package proposing

import (
	"crypto/sha256"
	"fmt"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/application"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/internal/message"
)

// A Pool is the mempool.
type Pool interface {
	Pending() bool
	Size() int
	ReapMaxBytesMaxGas(maxBytes, maxGas int64) types.Txs
	Lookup(key types.TxKey) (tx types.Tx, gasWanted int64, spread, ok bool)
}

// A Proposer lasts as long as the engine.
type Proposer struct {
	schedule Schedule
	pool     Pool
	app      *application.App
	clock    *pace.Clock
	demand   demand
}

// New returns a Proposer.
func New(schedule Schedule, pool Pool, app *application.App, clock *pace.Clock) *Proposer {
	return &Proposer{schedule: schedule, pool: pool, app: app, clock: clock}
}

// Propose asks the application for a proposal within some limits, and returns its manifest and transactions.
func (p *Proposer) Propose(h *chain.Height, limits message.ManifestLimits) (message.Manifest, [][]byte, error) {
	manifest := message.Manifest{History: p.app.History()}
	evidence, err := p.app.PendingEvidence(h, limits.Evidence)
	if err != nil {
		return manifest, nil, err
	}
	manifest.Evidence, err = encodeEvidence(evidence)
	if err != nil {
		return manifest, nil, err
	}
	var blockTime time.Time
	manifest.LastCommit, blockTime, err = lastCommit(h)
	if err != nil {
		return manifest, nil, err
	}

	room := h.Limits.Data - evidence.ByteSize()
	shown := p.reap(h, limits, room)
	txs, _, err := p.app.Prepare(h, shown.ToSliceOfBytes(), evidence, blockTime)
	if err != nil {
		return manifest, nil, err
	}
	if err := types.ToTxs(txs).Validate(room); err != nil {
		return manifest, nil, fmt.Errorf("the application returned more than max_tx_bytes: %w", err)
	}
	isShare := limits != h.Limits.Manifest
	if isShare && !fits(txs, limits) {
		// A part of the list might be one that the application would never have returned.
		manifest.Unlisted, txs = true, nil
	}
	txs = txs[:min(len(txs), limits.Entries)]

	for _, tx := range txs {
		hash := sha256.Sum256(tx)
		_, gas, _, _ := p.pool.Lookup(hash)
		manifest.Txs = append(manifest.Txs, message.TxRef{Hash: hash, Size: len(tx), Gas: max(gas, 0)})
	}
	manifest.Alters = p.app.Alters(h)
	manifest.Awaited = p.demand.firstAwaited(p.pool, manifest.Txs)
	// A share that is too small says nothing of what the application would propose.
	sawAll := !isShare || (!manifest.Unlisted && len(shown) >= p.demand.poolSize)
	p.demand.noteProposal(manifest.Awaited > 0, sawAll)
	return manifest, txs, nil
}

func (p *Proposer) reap(h *chain.Height, limits message.ManifestLimits, room int64) types.Txs {
	maxBytes := min(room, int64(limits.Txs))
	if limits == h.Limits.Manifest && h.State.ConsensusParams.Block.MaxBytes < 0 {
		maxBytes = -1 // the application has asked to see everything
	}
	p.demand.notePool(p.pool)
	txs := p.pool.ReapMaxBytesMaxGas(maxBytes, h.Limits.Gas)
	return txs[:min(len(txs), limits.Entries)]
}

func fits(txs [][]byte, limits message.ManifestLimits) bool {
	size := 0
	for _, tx := range txs {
		size += len(tx)
	}
	return size <= limits.Txs && len(txs) <= limits.Entries
}

func encodeEvidence(data types.EvidenceData) ([]byte, error) {
	list, err := data.ToProto()
	if err != nil {
		return nil, err
	}
	return list.Marshal()
}

// lastCommit also returns the time that it gives the block.
func lastCommit(h *chain.Height) (encoded []byte, blockTime time.Time, err error) {
	if h.Last == nil {
		return nil, h.State.LastBlockTime, nil
	}
	commit := h.Last.Extended.ToCommit()
	blockTime, err = sm.MedianTime(commit, h.State.LastValidators)
	return message.EncodeCommit(commit.WrappedExtendedCommit()), blockTime, err
}
