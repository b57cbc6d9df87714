package consensus

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	cmttime "github.com/cometbft/cometbft/types/time"

	"github.com/oortbft/oort/protocol/quorum"
)

// signingInterval is how often a signer that failed is asked again.
const signingInterval = time.Second

// precommit signs the block that this node assembled.
func (c *Core) precommit() {
	h := c.height
	if h.block == nil || h.ballots.own != nil || !c.reached(h.nextSigning) {
		return
	}
	// The block may rest on this validator's own votes, which a crash must not be able to change.
	if c.syncLog() {
		return
	}
	var round int32
	if c.config.ResignHeight == h.number {
		round = resignRound
	}
	if err := c.sign(h.block, round); err != nil {
		if h.nextSigning.IsZero() {
			c.Logger.Error("the signer did not sign; it may be unreachable, or have signed another block at this height",
				"height", h.number, "err", err)
		}
		h.nextSigning = c.now().Add(signingInterval)
		c.wakeAt(h.nextSigning)
	}
}

// sign makes this validator's precommit. The signer's own record is what rules out a second block.
func (c *Core) sign(block *sealedBlock, round int32) (refusal error) {
	h := c.height
	stamp := cmttime.Canonical(c.now())
	if earliest := block.Time.Add(time.Millisecond); stamp.Before(earliest) {
		stamp = earliest
	}
	vote := &types.Vote{
		Type: cmtproto.PrecommitType, Height: h.number, Round: round, BlockID: block.id, Timestamp: stamp,
		ValidatorAddress: c.address, ValidatorIndex: int32(h.self),
	}
	err := catching(func() (err error) {
		if h.ballots.extensions {
			if vote.Extension, err = c.executor.ExtendVote(context.Background(), vote, block.Block, h.state); err != nil {
				return err
			}
			if len(vote.Extension) > types.MaxVoteExtensionSize {
				return fmt.Errorf("the application's vote extension has %d bytes, and the limit is %d", len(vote.Extension), types.MaxVoteExtensionSize)
			}
		}
		_, refusal = types.SignAndCheckVote(vote, c.Signer, h.state.ChainID, h.ballots.extensions)
		return nil
	})
	if !c.stop(fmt.Sprintf("signing block %d", h.number), err) && refusal == nil {
		h.ballots.keepOwn(vote)
		c.publishVote(vote)
	}
	return refusal
}

// commitAgreed commits the assembled block once a quorum has precommitted it.
func (c *Core) commitAgreed() {
	h := c.height
	if h.block == nil {
		return
	}
	for round := range int32(resignRound + 1) {
		if last := c.count(h.block, emptyCommit(h.ballots, round, h.block.id)); last.usable() {
			c.commit(h.block, last)
			return
		}
	}
	var dissenters quorum.Set
	for at, vote := range h.ballots.votes {
		if !vote.BlockID.Equals(h.block.id) && (at.round == resignRound || c.config.ResignHeight != h.number) {
			dissenters = dissenters.With(at.index)
		}
	}
	if h.validators.IsWitness(dissenters) {
		c.reportTrouble(fmt.Sprintf("the application is not deterministic: at height %d validators chose the same proposals and precommitted "+
			"different blocks, so ProcessProposal gave them different answers. Mend it; then, only if no node has a commit "+
			"for this height, start every validator with --resign-height %d", h.number, h.number))
	}
}

// count adds to a commit the precommits at hand, once the application has accepted their extensions.
func (c *Core) count(block *sealedBlock, commit *types.ExtendedCommit) *lastCommit {
	b := c.height.ballots
	last := newLastCommit(b, commit, block.Time)
	for index := range b.set.Size() {
		vote := b.votes[seat{commit.Round, index}]
		if vote == nil || !vote.BlockID.Equals(block.id) {
			continue
		}
		if !vote.Timestamp.After(block.Time) {
			c.accuse(vote.ValidatorAddress, faultBadTime, nil)
		}
		if b.extensions && !b.examined.Has(index) && c.err == nil {
			b.examined = b.examined.With(index)
			err := catching(func() error { return c.executor.VerifyVoteExtension(context.Background(), vote) })
			if errors.Is(err, types.ErrInvalidVoteExtension) {
				b.refused = b.refused.With(index)
				c.accuse(vote.ValidatorAddress, faultBadExtension, nil)
			} else {
				c.stop("verifying a vote extension", err)
			}
		}
		last.add(vote)
	}
	return last
}

// commit stores a block with its commit, executes it and enters the next height.
func (c *Core) commit(block *sealedBlock, last *lastCommit) {
	h := c.height
	if c.err != nil {
		return
	}
	last.committedAt = c.now()
	decision := h.decision(block.Block, last.committedAt)
	err := catching(func() error {
		if err := c.records.remember(decision, block.Evidence.Evidence); err != nil {
			return err
		}
		if h.ballots.extensions {
			c.BlockStore.SaveBlockWithExtendedCommit(block.Block, block.parts, last.commit)
		} else {
			c.BlockStore.SaveBlock(block.Block, block.parts, last.commit.ToCommit())
		}
		return nil
	})
	if err != nil {
		c.stop(fmt.Sprintf("storing block %d", h.number), withDiskAdvice(err))
		return
	}
	var state sm.State
	err = catching(func() (err error) {
		if state, err = c.executor.ApplyVerifiedBlock(h.state, block.id, block.Block); err != nil {
			return err
		}
		return c.records.followPruning(c.BlockStore)
	})
	if c.stop(fmt.Sprintf("executing block %d", h.number), err) {
		return
	}
	last.changedAppHash = !bytes.Equal(block.AppHash, state.AppHash)
	last.heldBack = h.assembly.heldBack && len(block.Txs) == 0
	c.patience.learn(h, block.Block)
	c.catchUp.pass(h.number, decision.How == ByFetch)
	c.reportBlock(block.Block, decision)
	if c.Hooks.Committed != nil {
		c.Hooks.Committed(block.Block, decision)
	}
	if c.enter(state, last); c.err == nil {
		c.announceEntry()
	}
}

func (h *height) decision(block *types.Block, now time.Time) Decision {
	decision := Decision{Height: h.number, How: ByFetch}
	if !h.started.IsZero() {
		decision.Duration = max(0, now.Sub(h.started))
	}
	if h.agreement == nil || h.agreement.output == nil {
		return decision
	}
	decision.Proposals = h.outcomes(block)
	if output := h.agreement.output; output.EarlyRound > 0 {
		decision.How, decision.Round = ByEarlyRound, int32(output.EarlyRound)
	} else {
		decision.How, decision.Round = ByMainProtocol, int32(output.Phase)
	}
	return decision
}
