package consensus

import (
	"crypto/sha256"
	"fmt"
	"io"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// idleInterval is the time between an idle chain's blocks, unless configured.
const idleInterval = time.Second

// propose makes this validator's proposal for the round, once that is due.
func (v *voter) propose() bool {
	h, r := v.h, v.round
	if r.sent[h.self] != nil {
		return v.skipRoundZero()
	}
	due := v.laterProposalIsDue
	if r.number == 0 {
		due = v.firstProposalIsDue
	}
	if (h.last != nil && !h.last.Usable()) || !due() {
		return false
	}
	if r.number == 0 {
		v.proposedAt = v.now()
	}
	doing := fmt.Sprintf("preparing a proposal for height %d", h.number)
	manifest, err := v.prepare()
	if v.stop(doing, err) {
		return false
	}
	encoded := manifest.Encode()
	v.journal.Append(journal.Manifest, encoded)
	if v.sendProposal(encoded); v.stop(doing, r.sent[h.self].Invalid) {
		return false
	}
	if r.number > 0 {
		var seed [32]byte
		if _, err := io.ReadFull(v.random, seed[:]); v.stop("drawing a seed", err) {
			return false
		}
		v.machine.Propose(rounds.Name(r.sent[h.self].Hash[:]), seed)
	}
	v.skipRoundZero()
	return true
}

// skipRoundZero leaves every block to the main protocol on a chain without early rounds. The proposals
// of round 0 then only start the height.
func (v *voter) skipRoundZero() bool {
	skips := v.config.EarlyRounds == 0 && v.machine.Round() == 0 && v.machine.Position().GivenUp == 0
	if skips {
		v.machine.GiveUp()
	}
	return skips
}

func (v *voter) laterProposalIsDue() bool {
	opened := v.peers.where(func(p *peer) bool { return p.isLevel(v.h) && int(p.status.Round) >= v.round.number })
	return v.machine.NeedsProposal() && (v.h.validators.IsWitness(opened) || v.reached(v.round.entered.Add(v.budget.Pause(v.laterRounds))))
}

func (v *voter) firstProposalIsDue() bool {
	h := v.h
	switch {
	case v.peers.honestOneIsBeyond(h, h.number):
		return false
	case h.validators.IsQuorum(h.pace.Heard()): // the block will be made, with this proposal or without
	case h.last == nil:
		return v.reached(h.state.LastBlockTime) // the genesis time
	case !v.hasReason() || !v.hasRested():
		return false
	default:
		if stragglers, until := h.pace.Stragglers(v.peers.linked(h)); !stragglers.IsEmpty() && !v.reached(until) {
			h.pace.Collect(stragglers, v.now())
			return false
		}
	}
	h.pace.Collect(quorum.Set{}, v.now())
	return true
}

func (v *voter) hasRested() bool {
	last := v.h.last
	return (v.config.SkipMinBlockInterval && last.Signers == last.Box.Validators.All()) ||
		v.reached(last.committedAt.Add(v.config.MinBlockInterval))
}

// hasReason says whether there is a reason to make a block.
func (v *voter) hasReason() bool {
	h, demand := v.h, &v.app.demand
	if h.validators.IsWitness(h.pace.Heard()) {
		return true
	}
	pending := v.Mempool.Pending()
	if pending && demand.isNew(v.Mempool) {
		return true
	}
	for _, proposal := range v.round.sent {
		// Starting before its bodies are here would let empty proposals overtake it, again and again.
		if proposal != nil && proposal.Whole() && proposal.Manifest.Awaited > 0 && demand.trustsPeers() {
			return true
		}
	}
	if interval := v.config.EmptyBlocksInterval; interval > 0 && v.reached(h.entered.Add(interval)) {
		return true
	}
	ticking := v.config.CreateEmptyBlocks && v.config.EmptyBlocksInterval == 0
	return (ticking || pending || !h.started.IsZero() || h.last.changedAppHash) && v.reached(h.entered.Add(idleInterval))
}

// prepare asks the application for a proposal and pins its transactions.
func (v *voter) prepare() (message.Manifest, error) {
	h := v.h
	manifest := message.Manifest{History: v.records.history, Ranking: h.pace.Ranking(), Charges: h.pace.Charges(v.now())}
	evidence, encodedEvidence, err := v.pendingEvidence()
	if err != nil {
		return manifest, err
	}
	manifest.Evidence = encodedEvidence
	blockTime := h.state.LastBlockTime
	if h.last != nil {
		commit := h.last.Extended.ToCommit()
		manifest.LastCommit = message.EncodeCommit(commit.WrappedExtendedCommit())
		if blockTime, err = sm.MedianTime(commit, h.state.LastValidators); err != nil {
			return manifest, err
		}
	}
	room := h.limits.Data - evidence.ByteSize()
	reapBytes := room
	if h.state.ConsensusParams.Block.MaxBytes < 0 {
		reapBytes = -1 // the application has asked to see everything
	}
	pending := v.app.demand.reap(v.Mempool, reapBytes, h.limits.Gas)
	txs, _, err := v.app.prepare(h, pending[:min(len(pending), message.MaxProposalTxs)].ToSliceOfBytes(), evidence, blockTime)
	if err != nil {
		return manifest, err
	}
	if err := types.ToTxs(txs).Validate(room); err != nil {
		return manifest, fmt.Errorf("the application returned more than max_tx_bytes: %w", err)
	}
	for _, tx := range txs[:min(len(txs), message.MaxProposalTxs)] {
		hash := sha256.Sum256(tx)
		_, gas, _, _ := v.Mempool.Lookup(hash)
		manifest.Txs = append(manifest.Txs, message.TxRef{Hash: hash, Size: len(tx), Gas: max(gas, 0)})
		v.round.store.Pin(hash, tx)
	}
	manifest.Alters, manifest.Awaited = v.app.alters(h), v.app.demand.awaited(v.Mempool, manifest.Txs)
	return manifest, nil
}

// awaitedTxs are the transactions that the round's proposals were made for.
func (r *round) awaitedTxs() (txs [][]byte) {
	for _, proposal := range r.sent {
		if proposal != nil && proposal.Manifest != nil && proposal.Manifest.Awaited > 0 {
			txs = append(txs, r.store.Body(proposal.Manifest.Txs[proposal.Manifest.Awaited-1].Hash))
		}
	}
	return txs
}
