package consensus

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// A lastCommit is a block's commit, which goes on growing so that slow validators appear in the next block.
type lastCommit struct {
	ballots   *ballots
	commit    *types.ExtendedCommit
	signers   quorum.Set
	blockTime time.Time

	committedAt time.Time // zero after a restart
	// changedAppHash says that another block is needed to prove this one's results.
	changedAppHash bool
	heldBack       bool // see assembly.heldBack
}

func emptyCommit(b *ballots, round int32, id types.BlockID) *types.ExtendedCommit {
	commit := &types.ExtendedCommit{Height: b.height, Round: round, BlockID: id}
	for range b.set.Size() {
		commit.ExtendedSignatures = append(commit.ExtendedSignatures, types.NewExtendedCommitSigAbsent())
	}
	return commit
}

func newLastCommit(b *ballots, commit *types.ExtendedCommit, blockTime time.Time) *lastCommit {
	return &lastCommit{ballots: b, commit: commit, signers: signersOf(commit), blockTime: blockTime}
}

// usable says whether the commit can be proposed from. A stored one always can, unless state sync
// supplied it without its extensions.
func (l *lastCommit) usable() bool { return l.ballots.validators.IsQuorum(l.signers) }

// add counts a verified precommit, if it is for this block and round and stamped after the block's
// time: CometBFT's median of three is the earliest, so one old stamp would spoil the next block.
func (l *lastCommit) add(vote *types.Vote) {
	index := int(vote.ValidatorIndex)
	if vote.Round == l.commit.Round && vote.BlockID.Equals(l.commit.BlockID) && vote.Timestamp.After(l.blockTime) &&
		!l.signers.Has(index) && !l.ballots.refused.Has(index) {
		l.commit.ExtendedSignatures[index] = vote.ExtendedCommitSig()
		l.signers = l.signers.With(index)
	}
}

// verifyLastCommit checks that another node's commit for the last block can be built on.
func (c *Core) verifyLastCommit(encoded []byte, extended bool) (*types.ExtendedCommit, error) {
	h := c.height
	commit, err := message.DecodeCommit(encoded, h.number-1, h.state.LastValidators)
	if err != nil {
		return nil, err
	}
	if !commit.BlockID.Equals(h.state.LastBlockID) {
		return nil, errors.New("it is for another block")
	}
	if err := c.verifyCommit(h.last.ballots, commit, extended); err != nil {
		return nil, err
	}
	return commit, checkCommitTime(commit.ToCommit(), h.state.LastValidators, h.state.LastBlockTime)
}

// loadLastCommit reads the commit of the block that state follows. It returns nil before the first block.
func loadLastCommit(state sm.State, blocks sm.BlockStore, self types.Address) (*lastCommit, error) {
	height := state.LastBlockHeight
	if height == 0 {
		return nil, nil
	}
	validators, err := powersOf(state.LastValidators)
	if err != nil {
		return nil, err
	}
	b := newBallots(state.ChainID, height, state.LastValidators, validators, state.ConsensusParams.ABCI)
	commit := storedCommit(blocks, height)
	switch {
	case commit == nil || commit.Size() != validators.Len():
		return nil, fmt.Errorf("the block store has no commit for height %d: restore the data directory, or empty it and sync again", height)
	case commit.EnsureExtensions(b.extensions) != nil:
		commit = emptyCommit(b, commit.Round, commit.BlockID)
	}
	last := newLastCommit(b, commit.Clone(), state.LastBlockTime)
	for index := range last.signers.Members() {
		vote := commit.GetExtendedVote(int32(index))
		if b.keep(vote); bytes.Equal(vote.ValidatorAddress, self) {
			b.keepOwn(vote)
		}
	}
	meta := blocks.LoadBlockMeta(height)
	last.changedAppHash = meta == nil || !bytes.Equal(meta.Header.AppHash, state.AppHash)
	return last, nil
}

// storedCommit is the commit that this node saw for a height, with its extensions if it has any.
func storedCommit(blocks sm.BlockStore, height int64) *types.ExtendedCommit {
	if extended := blocks.LoadBlockExtendedCommit(height); extended != nil {
		return extended
	}
	commit := blocks.LoadSeenCommit(height)
	if commit == nil {
		commit = blocks.LoadBlockCommit(height)
	}
	if commit == nil {
		return nil
	}
	return commit.WrappedExtendedCommit()
}
