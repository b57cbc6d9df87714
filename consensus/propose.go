package consensus

import (
	"context"
	"crypto/sha256"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
)

const (
	// idleInterval is the time between an idle chain's blocks, unless configured.
	idleInterval = time.Second
	// freshBodyBytes bounds the bodies sent with a proposal although gossip is carrying them too.
	freshBodyBytes = 32 << 10
)

// propose makes this validator's proposal, once the height is due.
func (c *Core) propose() {
	h := c.height
	if h.agreement == nil || !h.agreement.proposedAt.IsZero() || h.agreement.output != nil || h.diverged {
		return
	}
	if c.honestPeerBeyond(h.number) || !c.heightIsDue() || !c.mayPropose() {
		return
	}
	manifest, err := c.prepare()
	if c.stop(fmt.Sprintf("preparing a proposal for height %d", h.number), err) {
		return
	}
	encoded := manifest.Encode()
	hash := sha256.Sum256(encoded)
	h.proposals.pin(hash, encoded)
	held := h.proposals.want(hash, h.self, time.Time{})
	if h.proposals.fill(held, c.Mempool); c.stop("checking this node's own proposal", held.invalid) {
		return
	}
	c.logBodies(held)
	c.input(input{kind: inputPropose, data: hash[:]})
	h.agreement.proposedIn = len(h.outbox.letters)
}

// heightIsDue says whether there is a reason to make a block.
func (c *Core) heightIsDue() bool {
	h := c.height
	if h.last == nil || h.proposals.withTxs || h.validators.IsWitness(h.proposals.heard) {
		return true
	}
	// If the application left all that is pending out of the last proposal, it will do so again.
	if c.Mempool.Pending() && (!h.last.heldBack || c.reached(h.entered.Add(idleInterval))) {
		return true
	}
	if interval := c.config.EmptyBlocksInterval; interval > 0 && c.reached(h.entered.Add(interval)) {
		return true
	}
	ticking := c.config.CreateEmptyBlocks && c.config.EmptyBlocksInterval == 0
	return (ticking || h.last.changedAppHash) && c.reached(h.entered.Add(idleInterval))
}

func (c *Core) mayPropose() bool {
	h := c.height
	if h.last == nil {
		return c.reached(h.state.LastBlockTime) // the genesis time
	}
	return h.last.usable() && c.reached(h.last.committedAt.Add(c.config.MinBlockInterval)) && c.doneCollecting()
}

// prepare asks the application for a proposal and pins its transactions.
func (c *Core) prepare() (message.Manifest, error) {
	h := c.height
	state := h.state
	manifest := message.Manifest{History: c.records.history}
	evidence, encodedEvidence, err := c.pendingEvidence()
	if err != nil {
		return manifest, err
	}
	manifest.Evidence = encodedEvidence
	request := &abci.RequestPrepareProposal{
		MaxTxBytes:         h.limits.data - int64(len(encodedEvidence)),
		Misbehavior:        evidence.ToABCI(),
		Height:             h.number,
		Time:               state.LastBlockTime,
		NextValidatorsHash: state.NextValidators.Hash(),
		ProposerAddress:    c.address,
	}
	if h.last != nil {
		commit := h.last.commit.ToCommit()
		manifest.LastCommit = message.EncodeCommit(commit.WrappedExtendedCommit())
		request.LocalLastCommit = sm.BuildExtendedCommitInfo(h.last.commit, state.LastValidators, state.InitialHeight, state.ConsensusParams.ABCI)
		if request.Time, err = sm.MedianTime(commit, state.LastValidators); err != nil {
			return manifest, err
		}
	}
	reapBytes := request.MaxTxBytes
	if state.ConsensusParams.Block.MaxBytes < 0 {
		reapBytes = -1 // the application has asked to see everything
	}
	request.Txs = c.Mempool.ReapMaxBytesMaxGas(reapBytes, h.limits.gas).ToSliceOfBytes()
	response, err := c.App.PrepareProposal(context.Background(), request)
	if err != nil {
		return manifest, fmt.Errorf("the application failed: %w", err)
	}
	if err := types.ToTxs(response.Txs).Validate(request.MaxTxBytes); err != nil {
		return manifest, fmt.Errorf("the application returned more than max_tx_bytes: %w", err)
	}
	h.assembly.heldBack = len(request.Txs) > 0 && len(response.Txs) == 0
	for _, tx := range response.Txs[:min(len(response.Txs), message.MaxProposalTxs)] {
		hash := sha256.Sum256(tx)
		_, gas, _, _ := c.Mempool.Lookup(hash)
		manifest.Txs = append(manifest.Txs, message.TxRef{Hash: hash, Size: len(tx), Gas: max(gas, 0)})
		h.proposals.pin(hash, tx)
	}
	return manifest, nil
}

// sendProposal sends this validator's manifest, with the bodies that peers are unlikely to have.
func (c *Core) sendProposal(value []byte) error {
	h := c.height
	if len(value) != len(message.Hash{}) {
		return errBadInput
	}
	held := h.proposals.want(message.Hash(value), h.self, time.Time{})
	if h.proposals.fill(held, c.Mempool); !held.whole() {
		return errBadInput
	}
	proposal := message.Proposal{Manifest: h.proposals.bodies[held.hash].data}
	freshRoom, room := freshBodyBytes, answerBytes
	for _, ref := range held.manifest.Txs {
		_, _, spread, gossiped := c.Mempool.Lookup(ref.Hash)
		if spread || ref.Size > room || (gossiped && ref.Size > freshRoom) || len(proposal.Bodies) == message.MaxWantedBodies {
			continue
		}
		if room -= ref.Size; gossiped {
			freshRoom -= ref.Size
		}
		proposal.Bodies = append(proposal.Bodies, h.proposals.bodies[ref.Hash].data)
	}
	h.outbox.add(protocol.Everyone, proposal)
	return nil
}
