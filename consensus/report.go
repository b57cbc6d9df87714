package consensus

import (
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	"github.com/cometbft/cometbft/types"
)

// The ways in which a node comes by a block.
const (
	ByQuickRound   = "quick_round" // round 0, in which a quorum's signed votes gave one block
	ByEarlyRound   = "early_round"
	ByMainProtocol = "main_protocol"
	ByFetch        = "fetched" // a peer supplied the block, so this node saw no proposals chosen
)

// A Decision tells how one height was decided, as this node saw it.
type Decision struct {
	Height int64  `json:"height"`
	How    string `json:"how"`
	// CommitRound is the round of the block's commit, from 0.
	CommitRound int32 `json:"commit_round"`
	// Round is the early round, or the main protocol's phase, that decided within a commit round that
	// ran the ACS. Both count from 1.
	Round int32 `json:"round"`
	// Duration runs from the height's first proposal to its commit.
	Duration time.Duration `json:"duration"`
	// Proposals has an entry for each validator, in the set's order, unless the block was fetched.
	Proposals []ProposalOutcome `json:"proposals"`
}

// A ProposalOutcome is what became of one validator's proposal.
type ProposalOutcome struct {
	Validator types.Address `json:"validator"`
	Chosen    bool          `json:"chosen"`
	Lead      bool          `json:"lead"`
	// Txs counts the transactions that a chosen proposal named.
	Txs int32 `json:"txs"`
}

// Status is a snapshot of the height in progress.
type Status struct {
	Height int64 `json:"height"`
	Round  int32 `json:"round"`
	// Step is one of idle, agreeing, assembling, prevoting, precommitting, following and halted.
	Step       string    `json:"step"`
	Since      time.Time `json:"since"`
	CatchingUp bool      `json:"catching_up"`
	// Lead is the validator whose turn it is.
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
	Advice string       `json:"advice"`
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
