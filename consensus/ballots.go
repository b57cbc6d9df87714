package consensus

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// resignRound is the only round after 0, and only an operator starts it.
const resignRound = 1

// ballots are one height's precommits whose signatures are verified: each validator's first in a round.
type ballots struct {
	chainID    string
	height     int64
	set        *types.ValidatorSet
	validators *quorum.Validators
	extensions bool

	votes   map[seat]*types.Vote
	doubled quorum.Set // who has signed two blocks
	// Whose extensions the application has been asked about, and whose it refused.
	examined, refused quorum.Set
	own               []byte // this validator's precommit, as a frame
}

type seat struct {
	round int32
	index int
}

func newBallots(chainID string, height int64, set *types.ValidatorSet, validators *quorum.Validators, params types.ABCIParams) *ballots {
	return &ballots{
		chainID: chainID, height: height, set: set, validators: validators,
		extensions: params.VoteExtensionsEnabled(height), votes: map[seat]*types.Vote{},
	}
}

func (b *ballots) keep(vote *types.Vote) {
	if at := (seat{vote.Round, int(vote.ValidatorIndex)}); b.votes[at] == nil {
		b.votes[at] = vote
	}
}

func (b *ballots) keepOwn(vote *types.Vote) {
	b.votes[seat{vote.Round, int(vote.ValidatorIndex)}] = vote
	b.examined = b.examined.With(int(vote.ValidatorIndex))
	b.own = message.Encode(message.Precommit{
		Height: vote.Height, Round: vote.Round, Index: int(vote.ValidatorIndex),
		BlockID: vote.BlockID, Signature: vote.ExtendedCommitSig(),
	})
}

func (c *Core) receivePrecommit(p *peer, precommit message.Precommit) error {
	h := c.height
	var b *ballots
	switch {
	case precommit.Height > h.number+1:
		return errNoRoom
	case precommit.Height > h.number:
		p.earlyPrecommit = &precommit
		return nil
	case precommit.Height == h.number:
		b = h.ballots
	case precommit.Height == h.number-1 && h.last != nil:
		b = h.last.ballots
	default:
		return nil
	}
	if precommit.Round > resignRound {
		return nil // from a commit that CometBFT made
	}
	if precommit.Index >= b.set.Size() {
		return fmt.Errorf("it sent a precommit of validator %d, and there are %d", precommit.Index, b.set.Size())
	}
	known := b.votes[seat{precommit.Round, precommit.Index}]
	if known != nil && (known.BlockID.Equals(precommit.BlockID) || b.doubled.Has(precommit.Index)) {
		return nil
	}
	vote := &types.Vote{
		Type: cmtproto.PrecommitType, Height: precommit.Height, Round: precommit.Round, BlockID: precommit.BlockID,
		Timestamp: precommit.Signature.Timestamp, Signature: precommit.Signature.Signature,
		ValidatorAddress: b.set.Validators[precommit.Index].Address, ValidatorIndex: int32(precommit.Index),
		Extension: precommit.Signature.Extension, ExtensionSignature: precommit.Signature.ExtensionSignature,
	}
	if err := c.verifyVote(b, vote, b.extensions); err != nil {
		return fmt.Errorf("precommit for height %d: %w", vote.Height, err)
	}
	b.keep(vote)
	c.publishVote(vote)
	if b != h.ballots {
		h.last.add(vote)
	}
	return nil
}

func (c *Core) publishVote(vote *types.Vote) {
	if c.Hooks.Precommitted != nil {
		c.Hooks.Precommitted(vote)
	}
}

// verifyVote checks a precommit's signatures, and reports it if its signer has signed another block.
func (c *Core) verifyVote(b *ballots, vote *types.Vote, extended bool) error {
	index := int(vote.ValidatorIndex)
	key := b.set.Validators[index].PubKey
	if err := vote.ExtendedCommitSig().EnsureExtension(extended); err != nil {
		return err
	}
	known := b.votes[seat{vote.Round, index}]
	sameBlock := known != nil && known.BlockID.Equals(vote.BlockID)
	if !sameBlock || !known.Timestamp.Equal(vote.Timestamp) || !bytes.Equal(known.Signature, vote.Signature) {
		if err := vote.Verify(b.chainID, key); err != nil {
			return err
		}
	}
	if extended {
		if err := vote.VerifyExtension(b.chainID, key); err != nil {
			return err
		}
	}
	if known != nil && !sameBlock && !b.doubled.Has(index) {
		b.doubled = b.doubled.With(index)
		c.Evidence.ReportConflictingVotes(withoutExtension(known), withoutExtension(vote))
		c.accuse(vote.ValidatorAddress, faultDoubleSign, nil)
	}
	return nil
}

// withoutExtension keeps evidence small, and the same whoever makes it.
func withoutExtension(vote *types.Vote) *types.Vote {
	plain := vote.Copy()
	plain.Extension, plain.ExtensionSignature = nil, nil
	return plain
}

// verifyCommit checks every signature in a decoded commit, and that a quorum are for its block.
func (c *Core) verifyCommit(b *ballots, commit *types.ExtendedCommit, extended bool) error {
	if !b.validators.IsQuorum(signersOf(commit)) {
		return errors.New("too little voting power signed")
	}
	for i, signature := range commit.ExtendedSignatures {
		if signature.BlockIDFlag == types.BlockIDFlagAbsent {
			continue
		}
		if err := c.verifyVote(b, commit.GetExtendedVote(int32(i)), extended); err != nil {
			return fmt.Errorf("signature %d: %w", i, err)
		}
	}
	return nil
}

func signersOf(commit *types.ExtendedCommit) (signers quorum.Set) {
	for i, signature := range commit.ExtendedSignatures {
		if signature.BlockIDFlag == types.BlockIDFlagCommit {
			signers = signers.With(i)
		}
	}
	return signers
}

// checkCommitTime checks that a commit can give the next block its time. Adding precommits stamped
// after the block's time keeps that true.
func checkCommitTime(commit *types.Commit, validators *types.ValidatorSet, blockTime time.Time) error {
	median, err := sm.MedianTime(commit, validators)
	if err == nil && !median.After(blockTime) {
		return fmt.Errorf("the commit's time %v is not after its block's, %v", median, blockTime)
	}
	return err
}
