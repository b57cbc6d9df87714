package consensus

import (
	"bytes"
	"fmt"
	"slices"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/consensus/internal/pace"
	"github.com/oortbft/oort/internal/panics"
)

// commit stores a block with its commit, executes it and enters the next height. The commit is a
// verified one, or an empty one that the precommits at hand complete.
func (c *Core) commit(block *assembly.Block, commit *types.ExtendedCommit) {
	h := c.height
	last := &lastBlock{Commit: h.box.Complete(commit, block.Time), committedAt: c.now(), pace: h.pace}
	decision := Decision{Height: h.number, How: ByFetch, CommitRound: commit.Round}
	if !h.started.IsZero() {
		decision.Duration = max(0, last.committedAt.Sub(h.started))
	}
	if c.voter != nil {
		last.nextRanking = c.voter.conclude(block, &decision)
	}
	h.pace.Committed(last.Signers, last.committedAt)

	// Before the block is stored, since after a crash the handshake would go straight to FinalizeBlock.
	if c.stop(fmt.Sprintf("processing block %d", h.number), c.app.settle(h, block.Block)) {
		return
	}
	if err := panics.Catch(func() error { return c.store(block, last, decision) }); err != nil {
		c.stop(fmt.Sprintf("storing block %d", h.number), journal.WithDiskAdvice(err))
		return
	}
	if c.signLate(block, last); c.err != nil {
		return
	}
	var state sm.State
	err := panics.Catch(func() (err error) {
		if state, err = c.app.executor.ApplyVerifiedBlock(h.state, block.ID, block.Block); err != nil {
			return err
		}
		return c.records.followPruning(c.BlockStore)
	})
	if c.stop(fmt.Sprintf("executing block %d", h.number), err) {
		return
	}

	last.precommit, last.changedAppHash = h.precommit, !bytes.Equal(block.AppHash, state.AppHash)
	if c.voter != nil && !c.voter.proposedAt.IsZero() {
		h.pace.Took(c.now().Sub(c.voter.proposedAt), int(commit.Round))
	}
	c.catchUp.pass(h.number)
	c.reportBlock(block.Block, decision)
	if c.Hooks.Committed != nil {
		c.Hooks.Committed(block.Block, decision)
	}
	if c.enter(state, last); c.err == nil {
		c.announceEntry()
	}
}

func (c *Core) store(block *assembly.Block, last *lastBlock, decision Decision) error {
	if err := c.records.remember(decision, block.Evidence.Evidence); err != nil {
		return err
	}
	if last.Box.Extensions {
		c.BlockStore.SaveBlockWithExtendedCommit(block.Block, block.Parts, last.Extended)
	} else {
		c.BlockStore.SaveBlock(block.Block, block.Parts, last.Extended.ToCommit())
	}
	return nil
}

// signLate precommits a stored block in the round of its commit, while the others still collect precommits,
// so that a slow validator is not taken for absent. It needs no lock: this node enters no later round.
func (c *Core) signLate(block *assembly.Block, last *lastBlock) {
	h, round := c.height, last.Extended.Round
	if h.self == notValidator || h.box.Precommit(round, h.self) != nil || c.peers.honestOneIsBeyond(h, h.number+1) ||
		(c.voter != nil && int32(c.voter.round.number) > round) {
		return
	}
	// A refusal only means that it has signed something else.
	if vote, refusal := c.app.precommit(h, block, round); refusal == nil {
		h.box.Keep(vote)
		last.Add(vote)
		c.publish(vote)
		c.flush()
	}
}

// conclude says how a block was decided, as far as this validator saw, and returns the ranking that the
// chosen proposals give the next height.
func (v *voter) conclude(block *assembly.Block, decision *Decision) pace.Ranking {
	h, r := v.h, v.round
	v.app.demand.learn(r.awaitedTxs(), block.Block)
	var chosen []*bodies.Proposal
	how, stage := ByQuickRound, 0
	agreed, hasAgreed := v.machine.Agreed()
	switch {
	case int32(r.number) != decision.CommitRound:
		return nil
	case r.number == 0:
		prevoters := v.quick.prevoted[nameOf(block.ID)]
		decided := v.quick.commonest(h.validators, prevoters)
		if decided == nil {
			decided = v.quick.votedBy(h.self, prevoters)
		}
		if v.quick.learn(r); decided == nil || !decided.known {
			return nil
		}
		chosen = decided.proposals(r.store)
		h.pace.Succeeded(decided.Members, prevoters, v.quick.dissent(decided), v.now())
	case !hasAgreed:
		return nil
	case agreed.EarlyRound > 0:
		chosen, how, stage = v.agreedProposals(agreed), ByEarlyRound, agreed.EarlyRound
	default:
		chosen, how, stage = v.agreedProposals(agreed), ByMainProtocol, agreed.Phase
	}

	decision.How, decision.Round = how, int32(stage)
	charges := map[int]pace.Ranking{}
	for i, proposal := range chosen {
		outcome := ProposalOutcome{Validator: h.addressOf(i), Chosen: proposal != nil, Lead: bytes.Equal(h.addressOf(i), block.ProposerAddress)}
		if outcome.Chosen && proposal.Manifest != nil {
			outcome.Txs, charges[i] = int32(len(proposal.Manifest.Txs)), proposal.Manifest.Charges
		}
		decision.Proposals = append(decision.Proposals, outcome)
	}
	if slices.ContainsFunc(chosen, func(proposal *bodies.Proposal) bool { return proposal != nil && proposal.Manifest == nil }) {
		return nil
	}
	return pace.Median(h.state.NextValidators.Size(), h.validators, charges)
}
