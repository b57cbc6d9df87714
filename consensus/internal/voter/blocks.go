package voter

import (
	"errors"
	"fmt"
	"slices"

	"github.com/oortbft/oort/consensus/internal/application"
	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/report"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/rounds"
)

// maxRejections is how many rounds in a row the application may accept nothing before that is trouble.
const maxRejections = 3

// blocks assembles this validator's candidates, and fetches and judges the others'.
type blocks struct {
	*state
	rejections int // rounds in a row in which the application accepted nothing
}

// findCandidate assembles the proposals that the round's ACS has chosen.
func (b *blocks) findCandidate() bool {
	if !b.machine.NeedsCandidate() {
		return false
	}
	agreed, _ := b.machine.Agreed()
	name, _ := b.assemble(b.chosen(agreed))
	if b.err == nil {
		b.machine.Candidate(name)
	}
	return true
}

// chosen has no manifest for a proposal that has not arrived.
func (b *blocks) chosen(agreed acs.Output) (proposals []assembly.Proposal) {
	for _, chosen := range agreed.Proposals {
		// An honest validator echoed each, so each is a hash unless too many are faulty.
		hash, _ := hashOf(rounds.Name(chosen.Value))
		proposal := b.round.store.Proposal(hash, b.height.Limits.Manifest)
		proposals = append(proposals, assembly.Proposal{Proposer: chosen.Proposer, Manifest: proposal.Manifest})
	}
	return proposals
}

// assemble makes and holds the block of some whole proposals. If there is none, it says why.
func (b *blocks) assemble(proposals []assembly.Proposal) (rounds.Name, error) {
	h, r := b.height, b.round
	choice := application.Choice{
		Round:      r.number,
		Proposals:  proposals,
		Body:       r.store.Body,
		CannotLead: func(proposer int, reason error) { b.accuse(proposer, report.BadProposal, reason) },
	}
	if own := r.proposals[h.Self]; own != nil {
		choice.Own = own.Manifest.Txs
	}
	block, err := b.App.Assemble(h, choice)
	if err == nil {
		r.accepted[nameOf(block.ID)] = true
		err = b.hold(block)
	}
	switch {
	case err == nil:
		b.rejections = 0
		return nameOf(block.ID), nil
	case errors.Is(err, assembly.ErrRejected):
		b.noteRejection()
	case !errors.Is(err, assembly.ErrNoHistory) && !errors.Is(err, assembly.ErrNoLead):
		b.fail("assembling a block", err)
	}
	return "", err
}

func (b *blocks) noteRejection() {
	b.rejections++
	if b.rejections >= maxRejections {
		b.Report.SetTrouble(fmt.Sprintf("at height %d the application rejected every proposal, round after round, even "+
			"its own: ProcessProposal must accept what PrepareProposal returns. Mend the application, or restart the "+
			"node to empty its mempool", b.height.Number))
	}
}

// hold takes a block that an honest validator has assembled, and so has checked its last commit and evidence.
func (b *blocks) hold(block *assembly.Block) error {
	if err := b.App.Validate(b.height, block.Block); err != nil {
		return err
	}
	b.round.pin(block)
	b.machine.Hold(blockItem(block))
	return nil
}

// want has a block fetched for the machine.
func (b *blocks) want(want rounds.Want) {
	r := b.round
	id, err := message.DecodeBlockID([]byte(want.Name))
	if err != nil {
		return
	}
	if !slices.Contains(r.wantedBlocks, want.Name) {
		r.wantedBlocks = append(r.wantedBlocks, want.Name)
	}
	if r.blocks[want.Name] != nil {
		return
	}
	// This validator may be about to assemble it.
	from := b.Clock.Now().Add(b.Pace.Waits.ForGossip())
	r.store.WantBlock(id, want.Holders, from, func(encoded []byte) bool {
		block, err := assembly.Decode(encoded, &id)
		// If it does not fit this node's state, catch-up will say so once it has a commit.
		if err == nil && b.App.Validate(b.height, block.Block) == nil {
			r.pin(block)
		}
		return err == nil
	})
}

// approves asks the application about a block that a witness has prevoted.
func (b *blocks) approves(name rounds.Name) bool {
	r := b.round
	if r.accepted[name] || b.err != nil {
		return b.err == nil
	}
	accepted, err := b.App.Process(b.height, r.blocks[name].Block)
	return !b.fail("processing a block", err) && accepted
}
