package consensus

import (
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	"github.com/cometbft/cometbft/types"
)

// Status is a snapshot of the height in progress.
type Status struct {
	Height int64 `json:"height"`
	Round  int32 `json:"round"`
	// Step is one of idle, agreeing, assembling, prevoting, precommitting, following and halted.
	Step       string    `json:"step"`
	Since      time.Time `json:"since"`
	CatchingUp bool      `json:"catching_up"`
	// Lead is the validator whose proposal this node expects to come first in round 0.
	Lead types.Address `json:"lead"`
	// BlockHash is set once this node has voted for a block in this round, and LockedHash once it has a lock.
	BlockHash  cmtbytes.HexBytes `json:"block_hash"`
	LockedHash cmtbytes.HexBytes `json:"locked_block_hash"`
	// Votes are those of the last rounds, and must not be changed.
	Votes   []*types.Vote `json:"-"`
	Waiting []Need        `json:"waiting"`
	// Trouble, if not empty, is why this node cannot go on unaided, and what to do.
	Trouble string `json:"trouble"`
	// Advice, if not empty, says that this validator misses most commits, and what would include it.
	Advice string `json:"advice"`
	// Slowed, if not empty, says that much of this node's time goes to waiting, and for whom.
	Slowed string       `json:"slowed"`
	Peers  []PeerStatus `json:"peers"`
}

// A Need is something that a height waits for, and the validators it has not come from.
type Need struct {
	What  string          `json:"what"`
	From  []types.Address `json:"from"`
	Power int64           `json:"power"`
}

// PeerStatus is what a peer last said of itself.
type PeerStatus struct {
	ID        string        `json:"id"`
	Validator types.Address `json:"validator"`
	Height    int64         `json:"height"`
	Round     int32         `json:"round"`
	// Throttled says that it has sent or asked for so much in vain that it is read only slowly.
	Throttled bool `json:"throttled"`
}
