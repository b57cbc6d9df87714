package consensus

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/rounds"
)

// hearStatus takes the status of a validator that is deciding the same height on the same state.
func (v *voter) hearStatus(from int, status message.Status) {
	// An engine without locks may have signed here. Once nobody has a commit, its signatures bind nobody.
	if v.level = v.level.With(from); v.journal.IsInherited() && v.level == v.h.validators.All() {
		v.machine.Excuse()
	}
	v.machine.HearGivenUp(from, int(status.GivenUp))
	v.absorb()
}

// receive takes an item of the current round, and says whether it was news. An error ends the link.
func (v *voter) receive(from int, item message.Item) (news bool, err error) {
	defer v.absorb()
	switch item := item.(type) {
	case message.Agreement:
		// A copy, since the ACS keeps some messages and each would keep its whole frame in memory.
		return v.machine.Handle(from, v.round.number, slices.Clone(item)), nil
	case message.Proposal:
		return v.receiveProposal(from, item), nil
	case message.Sketch:
		return v.receiveSketch(from, item), nil
	case message.Vector:
		return v.receiveVector(from, item), nil
	case message.Prevote:
		vote := v.prevoteOf(from, v.round.number, item.BlockID, item.Signature)
		if news, err = v.h.box.Add(vote, true); err != nil {
			return false, fmt.Errorf("prevote for height %d: %w", vote.Height, err)
		} else if news {
			v.hearVote(vote)
		}
	}
	return news, nil
}

func (v *voter) receiveProposal(from int, proposal message.Proposal) bool {
	h := v.h
	if len(proposal.Manifest) > h.limits.Manifest.MaxBytes() {
		v.accuse(h.number, h.addressOf(from), faultBadProposal, errors.New("its manifest is too long"))
		return false
	}
	hash := sha256.Sum256(proposal.Manifest)
	if v.hasProposed(from, hash) {
		return false
	}
	offered := v.round.store.Offer(hash, proposal)
	return v.noteProposal(from, offered, offered.Manifest)
}

func (v *voter) receiveSketch(from int, sketch message.Sketch) bool {
	if v.hasProposed(from, sketch.Hash) {
		return false
	}
	offered, outline, err := v.round.store.OfferSketch(from, sketch)
	if err != nil {
		offered = &bodies.Proposal{Hash: sketch.Hash, Invalid: err} // not the store's: another may have sent that hash in earnest
	}
	return v.noteProposal(from, offered, outline)
}

func (v *voter) hasProposed(from int, hash message.Hash) bool {
	first := v.round.sent[from]
	if first != nil && first.Hash != hash {
		v.accuse(v.h.number, v.h.addressOf(from), faultTwoProposals, nil)
	}
	return first != nil
}

// noteProposal needs an outline, which lacks the commit and the transactions, unless the proposal is invalid.
func (v *voter) noteProposal(from int, proposal *bodies.Proposal, outline *message.Manifest) (valid bool) {
	h := v.h
	v.round.sent[from] = proposal
	h.start(v.now())
	if proposal.Invalid != nil {
		v.accuse(h.number, h.addressOf(from), faultBadProposal, proposal.Invalid)
	} else if v.round.number == 0 {
		h.pace.Hear(from, v.now())
		h.pace.Stated(from, outline.Ranking)
	}
	return proposal.Invalid == nil
}

func (v *voter) prevoteOf(voter, round int, id types.BlockID, signed message.StampedSignature) *types.Vote {
	vote := v.h.box.Blank(prevoteType, int32(round), voter, id)
	vote.Timestamp, vote.Signature = signed.Timestamp, signed.Signature
	return vote
}

// hearVote takes a vote that is verified and in the box.
func (v *voter) hearVote(vote *types.Vote) {
	v.publish(vote)
	heard := rounds.Vote{Kind: rounds.Precommit, Round: int(vote.Round), Voter: int(vote.ValidatorIndex), Block: nameOf(vote.BlockID)}
	if vote.Type == prevoteType {
		heard.Kind, heard.Signature = rounds.Prevote, stampedSignature(vote).Encode()
	}
	if heard.Round == 0 {
		v.timeVote(heard)
	}
	v.machine.Hear(heard)
}

func stampedSignature(vote *types.Vote) message.StampedSignature {
	return message.StampedSignature{Timestamp: vote.Timestamp, Signature: vote.Signature}
}

// verifies checks a prevote in a lock.
func (v *voter) verifies(prevote rounds.Vote) bool {
	id, idErr := message.DecodeBlockID([]byte(prevote.Block))
	signed, err := message.DecodeStampedSignature(prevote.Signature)
	return idErr == nil && err == nil && v.h.box.Verify(v.prevoteOf(prevote.Voter, prevote.Round, id, signed), false) == nil
}

// accepts says whether a precommit may count.
func (v *voter) accepts(precommit rounds.Vote) bool {
	h := v.h
	vote, block := h.box.Precommit(int32(precommit.Round), precommit.Voter), v.round.blocks[precommit.Block]
	switch {
	case vote == nil || block == nil || v.err != nil:
		return false
	case !ballots.StampedAfter(vote, block.Time):
		v.accuse(h.number, vote.ValidatorAddress, faultBadTime, nil)
		return false
	case !h.box.Extensions || precommit.Voter == h.self:
		return true
	}
	accepted := v.app.acceptsExtension(vote)
	if h.box.Judge(vote, accepted); !accepted && v.err == nil {
		v.accuse(h.number, vote.ValidatorAddress, faultBadExtension, nil)
	}
	return accepted
}
