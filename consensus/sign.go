package consensus

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	cmttime "github.com/cometbft/cometbft/types/time"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/rounds"
)

const (
	prevoteType   = cmtproto.PrevoteType
	precommitType = cmtproto.PrecommitType

	// signingInterval is how often a signer that failed is asked again.
	signingInterval = time.Second
)

// An ownPrecommit is this validator's latest at a height, ready to send.
type ownPrecommit struct {
	height   int64
	round    int32
	frame    []byte // nil if there is none
	renewals int
}

func newOwnPrecommit(vote *types.Vote) ownPrecommit {
	return ownPrecommit{height: vote.Height, round: vote.Round, frame: message.Encode(message.PrecommitOf(vote))}
}

// sign gets the signature that the machine asks for, once the log explains it.
func (v *voter) sign() bool {
	request, asked := v.machine.Request()
	if !asked || !v.reached(v.nextSigning) {
		return false
	}
	if v.absorb(); !v.sync() {
		return false
	}
	refusal := v.signRequest(request)
	switch {
	case v.err != nil:
		return false
	case refusal == nil:
		v.machine.Signed()
		return true
	case v.refused:
	case v.journal.IsInherited():
		v.Logger.Warn("the signer did not sign; if the last engine had signed at this height, all go on once every validator is linked and has no commit for it",
			"height", v.h.number, "err", refusal)
	default:
		v.Logger.Error("the signer did not sign: it is unreachable, or has signed at this height what the consensus log does not explain. "+
			silenceAdvice(v.h.number), "height", v.h.number, "err", refusal)
	}
	v.refused, v.nextSigning = true, v.now().Add(signingInterval)
	v.machine.Refused()
	return true
}

func (v *voter) signRequest(request rounds.Request) (refusal error) {
	h := v.h
	switch request.Kind {
	case rounds.Entry:
		if refusal = v.signEntry(request); refusal == nil {
			v.laterRounds++
		}
		return refusal
	case rounds.Precommit:
		block := v.round.blocks[request.Block]
		if block == nil {
			return errors.New("the locked block does not fit this node's state")
		}
		return v.precommit(block, int32(request.Round))
	}
	var id types.BlockID
	if request.Block != "" {
		var err error
		if id, err = message.DecodeBlockID([]byte(request.Block)); v.stop("prevoting", err) {
			return err
		}
	}
	vote := h.box.Blank(prevoteType, int32(request.Round), h.self, id)
	if refusal = v.app.signVote(h, vote, nil); refusal != nil || request.Block == "" || !h.box.Keep(vote) {
		return refusal
	}
	// The signer repeats its last signature, so this one need not be durable before the next is asked for.
	prevote := message.Prevote{BlockID: id, Signature: stampedSignature(vote)}
	v.journal.Append(journal.Prevote, message.Encode(message.Batch{Items: []message.Item{prevote}}))
	v.round.outbox.add(protocol.Everyone, prevote)
	v.hearVote(vote)
	return nil
}

// signEntry has the signer record the round, so that it refuses a validator that has been here before
// and has lost its log. Nobody else sees the signature, and it names a block that cannot exist.
func (v *voter) signEntry(request rounds.Request) (refusal error) {
	hash := sha256.Sum256(append([]byte("oort/entry/1/"), request.Entry...))
	v.stop(fmt.Sprintf("signing at height %d", v.h.number), panics.Catch(func() error {
		refusal = v.Signer.SignProposal(v.h.state.ChainID, &cmtproto.Proposal{
			Type: cmtproto.ProposalType, Height: v.h.number, Round: int32(request.Round), PolRound: -1, Timestamp: time.Unix(0, 0).UTC(),
			BlockID: cmtproto.BlockID{Hash: hash[:], PartSetHeader: cmtproto.PartSetHeader{Total: 1, Hash: hash[:]}},
		})
		return nil
	}))
	return refusal
}

func (v *voter) precommit(block *assembly.Block, round int32) (refusal error) {
	vote, refusal := v.app.precommit(v.h, block, round)
	if refusal == nil && v.h.box.Keep(vote) {
		v.hearVote(vote)
	}
	v.round.renewAt = v.now().Add(2 * v.budget.Patience())
	return refusal
}

// renewExtension extends this validator's precommit afresh while the round neither commits nor ends. The
// others may have refused the extension, and nothing else would end a later round.
func (v *voter) renewExtension() bool {
	h, r := v.h, v.round
	request, pending := v.machine.Request()
	if !h.box.Extensions || request.Kind != rounds.Precommit || pending || !v.reached(r.renewAt) {
		return false
	}
	renewals := h.precommit.renewals + 1
	if vote, refusal := v.app.precommit(h, r.blocks[request.Block], int32(r.number)); refusal == nil {
		h.box.Renew(vote)
	}
	h.precommit.renewals, r.renewAt = renewals, v.now().Add(v.budget.Patience()+v.budget.Pause(renewals))
	return true
}

// precommit signs a block, and has the signature sent.
func (a *application) precommit(h *height, block *assembly.Block, round int32) (vote *types.Vote, refusal error) {
	vote = h.box.Blank(precommitType, round, h.self, block.ID)
	if refusal = a.signVote(h, vote, block.Block); refusal == nil {
		h.precommit = newOwnPrecommit(vote)
	}
	return vote, refusal
}

// signVote stamps and signs a vote. A precommit comes with its block.
func (a *application) signVote(h *height, vote *types.Vote, block *types.Block) (refusal error) {
	vote.Timestamp = cmttime.Canonical(a.now())
	extended := block != nil && h.box.Extensions
	if block != nil && vote.Timestamp.Before(block.Time.Add(time.Millisecond)) {
		vote.Timestamp = block.Time.Add(time.Millisecond)
	}
	err := panics.Catch(func() error {
		if extended {
			if err := a.extend(h, vote, block); err != nil {
				return err
			}
		}
		_, refusal = types.SignAndCheckVote(vote, a.Signer, h.state.ChainID, extended)
		return nil
	})
	if a.stop(fmt.Sprintf("signing at height %d", h.number), err) {
		return a.err
	}
	return refusal
}
