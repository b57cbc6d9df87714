package ballots

import (
	"bytes"
	"errors"
	"fmt"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/signatures"
)

// A line is where one signature goes: a vote's, or its extension's.
type line struct {
	seat
	extension bool
}

// unproven lists a vote's signatures, but for those that have been verified.
func (b *Box) unproven(vote *types.Vote, extended bool) (lines []line, claims []signatures.Claim) {
	add := func(at line, signed, signature []byte) {
		if known := b.proven[at]; !bytes.Equal(known.Message, signed) || !bytes.Equal(known.Signature, signature) {
			lines = append(lines, at)
			key := b.Set.Validators[at.index].PubKey
			claims = append(claims, signatures.Claim{Key: key, Message: signed, Signature: signature})
		}
	}
	at := seatOf(vote)
	known := b.votes[at]
	isKnown := known != nil && known.BlockID.Equals(vote.BlockID) && known.Timestamp.Equal(vote.Timestamp) &&
		bytes.Equal(known.Signature, vote.Signature)
	if !isKnown {
		add(line{at, false}, types.VoteSignBytes(b.ChainID, vote.ToProto()), vote.Signature)
	}
	if extended && !vote.BlockID.IsZero() {
		add(line{at, true}, types.VoteExtensionSignBytes(b.ChainID, vote.ToProto()), vote.ExtensionSignature)
	}
	return lines, claims
}

// prove verifies votes' signatures together, and remembers those that are good.
func (b *Box) prove(extended func(*types.Vote) bool, votes ...*types.Vote) (allGood bool) {
	var lines []line
	var claims []signatures.Claim
	for _, vote := range votes {
		moreLines, moreClaims := b.unproven(vote, extended(vote))
		lines, claims = append(lines, moreLines...), append(claims, moreClaims...)
	}
	if len(claims) == 0 {
		return true
	}
	allGood = true
	for i, good := range b.Verifier(claims) {
		allGood = allGood && good
		if good {
			b.proven[lines[i]] = claims[i]
		}
	}
	return allGood
}

func (b *Box) isExtended(vote *types.Vote) bool {
	return b.Extensions && vote.Type == cmtproto.PrecommitType
}

// Expect verifies together the votes that are about to be added, so that Add need not. It takes one for each free seat.
func (b *Box) Expect(votes []*types.Vote) {
	var first []*types.Vote
	taken := map[seat]bool{}
	for _, vote := range votes {
		if at := seatOf(vote); b.votes[at] == nil && !taken[at] {
			first, taken[at] = append(first, vote), true
		}
	}
	b.prove(b.isExtended, first...)
}

// Verify checks a vote's signatures, and reports it if its signer has signed another block.
func (b *Box) Verify(vote *types.Vote, extended bool) error {
	if err := vote.ExtendedCommitSig().EnsureExtension(extended); err != nil {
		return err
	}
	if !b.prove(func(*types.Vote) bool { return extended }, vote) {
		return types.ErrVoteInvalidSignature
	}
	index := int(vote.ValidatorIndex)
	if known := b.votes[seatOf(vote)]; known != nil && !known.BlockID.Equals(vote.BlockID) && !b.doubled.Has(index) {
		b.doubled = b.doubled.With(index)
		b.DoubleSigned(message.WithoutExtension(known), message.WithoutExtension(vote))
	}
	return nil
}

// VerifyCommit checks every signature in a decoded commit, and that a quorum are for its block.
func (b *Box) VerifyCommit(commit *types.ExtendedCommit, extended bool) error {
	if !b.Validators.IsQuorum(SignersOf(commit)) {
		return errors.New("too little voting power signed")
	}
	var votes []*types.Vote
	for i, signature := range commit.ExtendedSignatures {
		if signature.BlockIDFlag != types.BlockIDFlagAbsent {
			votes = append(votes, commit.GetExtendedVote(int32(i)))
		}
	}
	b.prove(func(*types.Vote) bool { return extended }, votes...)
	for _, vote := range votes {
		if err := b.Verify(vote, extended); err != nil {
			clear(b.proven) // a liar could name round after round
			return fmt.Errorf("signature %d: %w", vote.ValidatorIndex, err)
		}
	}
	return nil
}
