package voter

import (
	"errors"
	"fmt"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/journal"
	"github.com/oortbft/oort/consensus/internal/report"
	"github.com/oortbft/oort/consensus/internal/signing"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/rounds"
)

// retryInterval is how often the signer is asked again for what it has refused.
const retryInterval = time.Second

// votes signs this validator's, and judges the others'.
type votes struct {
	*state
	// retryAt has what the signer has refused since it last signed.
	retryAt map[ballot]time.Time
	warned  bool
	// The precommit of this round has been extended afresh so many times, and is next at renewAt.
	renewals int
	renewAt  time.Time
}

type ballot struct {
	kind  rounds.Kind
	round int
	block rounds.Name
}

func ballotOf(request rounds.Request) ballot {
	return ballot{request.Kind, request.Round, request.Block}
}

// request is what the signer is to be asked now.
func (v *votes) request() (request rounds.Request, due bool) {
	request, asked := v.machine.Request()
	return request, asked && v.Clock.Reached(v.retryAt[ballotOf(request)])
}

// sign tells the machine what became of its request. The log must be synced.
func (v *votes) sign(request rounds.Request) {
	vote, err := v.signedVote(request)
	if errors.Is(err, signing.ErrRefused) {
		v.noteRefusal(request, err)
		v.machine.Refused()
		return
	}
	if v.fail("signing", err) {
		return
	}
	if v.retryAt != nil {
		v.retryAt = nil
		v.Report.EndTrouble(badSignatures(v.height))
	}
	if request.Block != "" && v.height.Box.Keep(vote) {
		v.cast(vote)
	}
	v.machine.Signed()
}

func (v *votes) signedVote(request rounds.Request) (*types.Vote, error) {
	h, round := v.height, int32(request.Round)
	kind := cmtproto.PrevoteType
	if request.Kind == rounds.Precommit {
		kind = cmtproto.PrecommitType
	}
	var id types.BlockID
	switch block := v.round.blocks[request.Block]; {
	case request.Block == "":
	case kind == cmtproto.PrevoteType:
		var err error
		id, err = message.DecodeBlockID([]byte(request.Block))
		if err != nil {
			return nil, err
		}
	case block == nil:
		return nil, fmt.Errorf("%w: the locked block does not fit this node's state", signing.ErrRefused)
	default:
		return v.Precommit(h, block, round)
	}
	vote := h.Box.Blank(kind, round, h.Self, id)
	return vote, v.Signer.Sign(vote, time.Time{}, false)
}

// Precommit signs a block, and has the signature sent.
func (p *Parts) Precommit(h *chain.Height, block *assembly.Block, round int32) (*types.Vote, error) {
	vote := h.Box.Blank(cmtproto.PrecommitType, round, h.Self, block.ID)
	if err := p.App.Extend(h, vote, block.Block); err != nil {
		return nil, err
	}
	if err := p.Signer.Sign(vote, block.Time, h.Box.Extensions); err != nil {
		return nil, err
	}
	p.Precommits.Add(vote)
	return vote, nil
}

// cast counts this validator's own vote.
func (v *votes) cast(vote *types.Vote) {
	if vote.Type == cmtproto.PrevoteType {
		// The signer repeats its last signature, so this one need not be durable before the next is asked for.
		prevote := prevoteOf(vote)
		v.Journal.Append(journal.Prevote, message.Encode(message.Batch{Items: []message.Item{prevote}}))
		v.round.outbox.Add(protocol.Everyone, prevote)
	}
	v.renewals, v.renewAt = 0, v.Clock.Now().Add(2*v.Pace.Waits.ForPolka(0))
	v.hear(vote)
}

func badSignatures(h *chain.Height) string {
	return fmt.Sprintf("at height %d the signer returned a signature that is not valid, so this validator waits and "+
		"asks again: check that the signer holds this validator's key, for chain %q", h.Number, h.State.ChainID)
}

func (v *votes) noteRefusal(request rounds.Request, refusal error) {
	h := v.height
	if v.retryAt == nil {
		v.retryAt = map[ballot]time.Time{}
	}
	v.retryAt[ballotOf(request)] = v.Clock.Now().Add(retryInterval)
	switch {
	case errors.Is(refusal, signing.ErrBadSignature):
		v.Report.SetTrouble(badSignatures(h))
		return
	case errors.Is(refusal, signing.ErrStandingBy):
		return
	case v.warned:
	case v.Journal.IsInherited():
		v.Report.Logger.Warn("the signer did not sign; if the last engine had signed at this height, all go on once "+
			"every validator is linked and no peer has a commit for it", "height", h.Number, "err", refusal)
	default:
		v.Report.Logger.Error("the signer did not sign: it is unreachable, or has signed at this height what the "+
			"consensus log does not explain. "+report.SilenceAdvice(h.Number), "height", h.Number, "err", refusal)
	}
	v.warned = true
}

// renewExtension extends this validator's precommit afresh while the round neither commits nor ends. The
// others may have refused the extension, and nothing else would end a later round.
func (v *votes) renewExtension() bool {
	h, r := v.height, v.round
	own := h.Box.Precommit(int32(r.number), h.Self)
	if !h.Box.Extensions || own == nil {
		return false
	}
	request, pending := v.machine.Request()
	block := r.blocks[request.Block]
	if pending || request.Kind != rounds.Precommit || block == nil || !v.Clock.Reached(v.renewAt) {
		return false
	}
	vote, err := v.Precommit(h, block, own.Round)
	if err == nil {
		h.Box.Renew(vote)
	} else if !errors.Is(err, signing.ErrRefused) {
		v.fail("signing", err)
	}
	v.renewals++
	v.renewAt = v.Clock.Now().Add(v.Pace.Waits.ForPolka(0) + v.Pace.Waits.Pause(v.renewals))
	return true
}

func (v *votes) receivePrevote(from int, prevote message.Prevote) (news bool, err error) {
	vote := v.height.Box.FromPrevote(from, v.round.number, prevote)
	news, err = v.height.Box.Add(vote, true)
	if err != nil {
		return false, fmt.Errorf("prevote for height %d: %w", vote.Height, err)
	}
	if news {
		v.hear(vote)
	}
	return news, nil
}

// recoverPrevote takes this validator's own, from the log or from a peer, and has it sent again.
func (v *votes) recoverPrevote(prevote message.Prevote) (news bool, err error) {
	outbox := v.round.outbox // hearing it may end the round
	news, err = v.receivePrevote(v.height.Self, prevote)
	if news {
		outbox.Add(protocol.Everyone, prevote)
	}
	return news, err
}

// hear takes a vote that is verified and in the box.
func (v *votes) hear(vote *types.Vote) {
	v.Report.Vote(vote)
	v.start()
	heard := rounds.Vote{
		Kind:  rounds.Precommit,
		Round: int(vote.Round),
		Voter: int(vote.ValidatorIndex),
		Block: nameOf(vote.BlockID),
	}
	if vote.Type == cmtproto.PrevoteType {
		heard.Kind, heard.Signature = rounds.Prevote, prevoteOf(vote).Signature.Encode()
	}
	v.machine.Hear(heard)
}

func prevoteOf(vote *types.Vote) message.Prevote {
	signature := message.StampedSignature{Timestamp: vote.Timestamp, Signature: vote.Signature}
	return message.Prevote{BlockID: vote.BlockID, Signature: signature}
}

// verifies checks a prevote in a lock.
func (v *votes) verifies(prevote rounds.Vote) bool {
	id, idErr := message.DecodeBlockID([]byte(prevote.Block))
	signed, signatureErr := message.DecodeStampedSignature(prevote.Signature)
	if idErr != nil || signatureErr != nil {
		return false
	}
	box := v.height.Box
	vote := box.FromPrevote(prevote.Voter, prevote.Round, message.Prevote{BlockID: id, Signature: signed})
	return box.Verify(vote, false) == nil
}

// accepts says whether a precommit may count.
func (v *votes) accepts(precommit rounds.Vote) bool {
	h := v.height
	vote, block := h.Box.Precommit(int32(precommit.Round), precommit.Voter), v.round.blocks[precommit.Block]
	switch {
	case vote == nil || block == nil || v.err != nil:
		return false
	case !ballots.StampedAfter(vote, block.Time):
		v.accuse(precommit.Voter, report.BadTime, nil)
		return false
	case !h.Box.Extensions || precommit.Voter == h.Self:
		return true
	}
	accepted, err := v.App.AcceptsExtension(vote)
	if v.fail("verifying a vote extension", err) {
		return false
	}
	h.Box.Judge(vote, accepted)
	if !accepted {
		v.accuse(precommit.Voter, report.BadExtension, nil)
	}
	return accepted
}
