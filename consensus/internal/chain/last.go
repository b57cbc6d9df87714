package chain

import (
	"bytes"
	"time"

	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/consensus/internal/ballots"
	"github.com/oortbft/oort/protocol/quorum"
)

// Last is what a height keeps of the one before.
type Last struct {
	*ballots.Commit
	// CommittedAt is zero after a restart.
	CommittedAt time.Time
	// Punctual are the signers whose precommits came with the commit, or soon after.
	Punctual quorum.Set
	// ChangedAppHash says that another block is needed to prove this one's results.
	ChangedAppHash bool
}

// LoadLast reads the commit of the block that a state follows. It returns nil before the first block.
func (s Setup) LoadLast(state sm.State, blocks sm.BlockStore) (*Last, error) {
	number := state.LastBlockHeight
	if number == 0 {
		return nil, nil
	}
	box, err := s.newBox(state, number, state.LastValidators)
	if err != nil {
		return nil, err
	}
	commit, err := box.Load(blocks, state.LastBlockTime)
	if err != nil {
		return nil, err
	}
	meta := blocks.LoadBlockMeta(number)
	changed := meta == nil || !bytes.Equal(meta.Header.AppHash, state.AppHash)
	return &Last{Commit: commit, Punctual: commit.Signers, ChangedAppHash: changed}, nil
}
