package catchup

import (
	"fmt"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/ballots"
)

// A Lie is what a peer is to be dropped for.
type Lie struct {
	From   *Source
	Reason error
}

// Next returns the block of a box's height with its commit, if a peer has sent it. It checks the commit
// first, so that only bytes which a quorum signed are decoded as a block.
func (f *Fetcher) Next(box *ballots.Box) (*assembly.Block, *types.ExtendedCommit, *Lie) {
	next, here := f.blocks[box.Height]
	if !here {
		return nil, nil, nil
	}
	commit, err := box.Decode(next.Commit, box.Extensions && !next.oversize)
	if err != nil {
		return nil, nil, f.disown(next.from, fmt.Errorf("it sent a false block %d: commit: %w", box.Height, err))
	}
	if next.oversize {
		f.forget(box.Height)
		f.large = box.Height
		return nil, nil, nil
	}
	block, err := assembly.Decode(next.Block, &commit.BlockID)
	if err == nil {
		err = box.CheckTime(commit, block.Time)
	}
	if err != nil {
		return nil, nil, f.disown(next.from, fmt.Errorf("it sent a false block %d: %w", box.Height, err))
	}
	next.from.believed = true
	return block, commit, nil
}

// LastCommit returns a peer's commit for the last block, if one has come. State sync supplies it without
// its extensions, and the chain may need this validator's proposal before it can make another.
func (f *Fetcher) LastCommit(own *ballots.Commit) (*types.ExtendedCommit, *Lie) {
	height := own.Box.Height
	sent, here := f.blocks[height]
	if !here {
		return nil, nil
	}
	f.forget(height)
	commit, err := own.Rival(sent.Commit, own.Box.Extensions)
	if err != nil {
		return nil, f.disown(sent.from, fmt.Errorf("it sent a false commit for height %d: %w", height, err))
	}
	return commit, nil
}

func (f *Fetcher) disown(liar *Source, reason error) *Lie {
	for height, block := range f.blocks {
		if block.from == liar {
			f.forget(height)
		}
	}
	return &Lie{liar, reason}
}
