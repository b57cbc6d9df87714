// Package ballots verifies and keeps a height's votes, and makes commits of them.
package ballots

import (
	"bytes"
	"maps"
	"slices"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/signatures"
	"github.com/oortbft/oort/protocol/quorum"
)

// Config describes one height.
type Config struct {
	ChainID    string
	Height     int64
	Set        *types.ValidatorSet
	Validators *quorum.Validators
	Extensions bool
	Verifier   signatures.Verifier
	// DoubleSigned gets the first two conflicting votes of each validator.
	DoubleSigned func(first, second *types.Vote)
}

// A Box holds votes whose signatures are verified: each validator's first of a kind in a round.
type Box struct {
	Config
	votes   map[seat]*types.Vote
	refused map[seat]bool             // precommits whose extensions the application has refused
	proven  map[line]signatures.Claim // the last good signature on each, so that none is verified twice
	doubled quorum.Set
	kept    []*types.Vote // in order of arrival
}

type seat struct {
	kind  cmtproto.SignedMsgType
	round int32
	index int32
}

func seatOf(vote *types.Vote) seat { return seat{vote.Type, vote.Round, vote.ValidatorIndex} }

// NewBox returns an empty box.
func NewBox(config Config) *Box {
	return &Box{
		Config:  config,
		votes:   map[seat]*types.Vote{},
		refused: map[seat]bool{},
		proven:  map[line]signatures.Claim{},
	}
}

// Blank is a vote of this height without its time and signatures. The index must be a validator's.
func (b *Box) Blank(kind cmtproto.SignedMsgType, round int32, index int, id types.BlockID) *types.Vote {
	return &types.Vote{
		Type: kind, Height: b.Height, Round: round, BlockID: id,
		ValidatorAddress: b.Set.Validators[index].Address, ValidatorIndex: int32(index),
	}
}

// Precommit is a validator's in a round, or nil.
func (b *Box) Precommit(round int32, index int) *types.Vote {
	return b.votes[seat{cmtproto.PrecommitType, round, int32(index)}]
}

// Prevote is a validator's in a round, or nil.
func (b *Box) Prevote(round int32, index int) *types.Vote {
	return b.votes[seat{cmtproto.PrevoteType, round, int32(index)}]
}

// Votes are all that are kept. They must not be changed.
func (b *Box) Votes() []*types.Vote { return slices.Clip(b.kept) }

// Add verifies a vote and keeps it, and says whether it was the first in its seat. A precommit whose
// extension was refused gives way to the same with another, but only from its signer: anyone could replay the old.
func (b *Box) Add(vote *types.Vote, fromSigner bool) (first bool, err error) {
	known := b.votes[seatOf(vote)]
	repeats := known != nil && known.BlockID.Equals(vote.BlockID)
	renews := repeats && fromSigner && b.refused[seatOf(vote)] && !bytes.Equal(known.Extension, vote.Extension)
	if (repeats && !renews) || (known != nil && !repeats && b.doubled.Has(int(vote.ValidatorIndex))) {
		return false, nil
	}
	if err := b.Verify(vote, b.isExtended(vote)); err != nil {
		return false, err
	}
	if renews {
		b.Renew(vote)
	}
	return b.Keep(vote), nil
}

// Renew puts a precommit in the place of the same with another extension.
func (b *Box) Renew(precommit *types.Vote) { b.votes[seatOf(precommit)] = precommit }

// Keep takes a vote on trust, and says whether its seat was free.
func (b *Box) Keep(vote *types.Vote) (first bool) {
	at := seatOf(vote)
	first = b.votes[at] == nil
	if first {
		b.votes[at], b.kept = vote, append(b.kept, vote)
	}
	return first
}

// Judge notes what the application last said of a precommit's extension.
func (b *Box) Judge(precommit *types.Vote, accepted bool) { b.refused[seatOf(precommit)] = !accepted }

// Forget drops the votes of the rounds below one.
func (b *Box) Forget(below int32) {
	maps.DeleteFunc(b.votes, func(at seat, _ *types.Vote) bool { return at.round < below })
	maps.DeleteFunc(b.refused, func(at seat, _ bool) bool { return at.round < below })
	maps.DeleteFunc(b.proven, func(at line, _ signatures.Claim) bool { return at.round < below })
	b.kept = slices.DeleteFunc(slices.Clone(b.kept), func(vote *types.Vote) bool { return vote.Round < below })
}
