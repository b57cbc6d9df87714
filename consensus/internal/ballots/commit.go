package ballots

import (
	"errors"
	"fmt"
	"time"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Commit is a block's, and goes on growing so that slow validators appear in the next block.
type Commit struct {
	Box       *Box
	Extended  *types.ExtendedCommit
	Signers   quorum.Set
	blockTime time.Time
}

// Empty is a commit that nobody has signed.
func (b *Box) Empty(round int32, id types.BlockID) *types.ExtendedCommit {
	commit := &types.ExtendedCommit{Height: b.Height, Round: round, BlockID: id}
	for range b.Set.Size() {
		commit.ExtendedSignatures = append(commit.ExtendedSignatures, types.NewExtendedCommitSigAbsent())
	}
	return commit
}

// Complete adds the precommits at hand to a commit that is verified, or empty.
func (b *Box) Complete(commit *types.ExtendedCommit, blockTime time.Time) *Commit {
	c := &Commit{Box: b, Extended: commit, Signers: SignersOf(commit), blockTime: blockTime}
	for index := range b.Set.Size() {
		if c.Signers.Has(index) {
			b.Keep(commit.GetExtendedVote(int32(index)))
		} else if vote := b.Precommit(commit.Round, index); vote != nil {
			c.Add(vote)
		}
	}
	return c
}

// Add counts a verified precommit, if it is for this block and round and is in time, and says whether it did.
func (c *Commit) Add(vote *types.Vote) bool {
	index := int(vote.ValidatorIndex)
	if vote.Round != c.Extended.Round || !vote.BlockID.Equals(c.Extended.BlockID) || !StampedAfter(vote, c.blockTime) ||
		c.Signers.Has(index) || c.Box.refused[seatOf(vote)] {
		return false
	}
	c.Extended.ExtendedSignatures[index], c.Signers = vote.ExtendedCommitSig(), c.Signers.With(index)
	return true
}

// StampedAfter says whether a precommit's time lets it count. The next block's time is a median of
// such stamps, and has to be after this block's.
func StampedAfter(vote *types.Vote, blockTime time.Time) bool { return vote.Timestamp.After(blockTime) }

// Usable says whether the commit can be proposed from. A stored one always can, unless state sync
// supplied it without its extensions.
func (c *Commit) Usable() bool { return c.Box.Validators.IsQuorum(c.Signers) }

// Rival decodes another node's commit for the same block, and checks that it can be built on.
func (c *Commit) Rival(encoded []byte, extended bool) (*types.ExtendedCommit, error) {
	commit, err := c.Box.Decode(encoded, extended)
	if err != nil {
		return nil, err
	}
	if !commit.BlockID.Equals(c.Extended.BlockID) {
		return nil, errors.New("it is for another block")
	}
	return commit, c.Box.CheckTime(commit, c.blockTime)
}

// Decode reads and verifies a commit of this height.
func (b *Box) Decode(encoded []byte, extended bool) (*types.ExtendedCommit, error) {
	commit, err := message.DecodeCommit(encoded, b.Height, b.Set)
	if err != nil {
		return nil, err
	}
	return commit, b.VerifyCommit(commit, extended)
}

// CheckTime checks that a commit can give the next block its time. Adding precommits stamped after the
// block's time keeps that true.
func (b *Box) CheckTime(commit *types.ExtendedCommit, blockTime time.Time) error {
	median, err := sm.MedianTime(commit.ToCommit(), b.Set)
	if err == nil && !median.After(blockTime) {
		return fmt.Errorf("the commit's time %v is not after its block's, %v", median, blockTime)
	}
	return err
}

// SignersOf are those who signed for a commit's block.
func SignersOf(commit *types.ExtendedCommit) quorum.Set {
	signatures := commit.ExtendedSignatures
	return quorum.Where(len(signatures), func(i int) bool { return signatures[i].BlockIDFlag == types.BlockIDFlagCommit })
}

// Stored is the commit that this node saw for a height, with its extensions if it has any, or nil.
func Stored(blocks sm.BlockStore, height int64) *types.ExtendedCommit {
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

// Load reads this height's commit from the store.
func (b *Box) Load(blocks sm.BlockStore, blockTime time.Time) (*Commit, error) {
	commit := Stored(blocks, b.Height)
	switch {
	case commit == nil || commit.Size() != b.Set.Size():
		return nil, fmt.Errorf("the block store has no commit for height %d: "+
			"restore the data directory, or empty it and sync again", b.Height)
	case commit.EnsureExtensions(b.Extensions) != nil:
		commit = b.Empty(commit.Round, commit.BlockID)
	}
	return b.Complete(commit.Clone(), blockTime), nil
}
