// Package signers models the rules by which tmkms and Horcrux sign or refuse, as read in their source. The
// models keep their state in memory, start no goroutine and read no clock. Several nodes may share one.
package signers

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/crypto"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
)

// The two reasons for a refusal.
var (
	ErrRegression = errors.New("it has signed at a later height, round or step")
	ErrConflict   = errors.New("it has signed for another block there")
)

// The steps of a round, in order.
const (
	Propose = iota + 1
	Prevote
	Precommit
)

// A Position is where a signature is in a chain's history.
type Position struct {
	Height int64
	Round  int32
	Step   int
}

func (p Position) compare(other Position) int {
	return cmp.Or(cmp.Compare(p.Height, other.Height), cmp.Compare(p.Round, other.Round), cmp.Compare(p.Step, other.Step))
}

func (p Position) refuse(reason error) error {
	return fmt.Errorf("refused at %d/%d/%d: %w", p.Height, p.Round, p.Step, reason)
}

func positionOf(vote *cmtproto.Vote) Position {
	if vote.Type == cmtproto.PrevoteType {
		return Position{vote.Height, vote.Round, Prevote}
	}
	return Position{vote.Height, vote.Round, Precommit}
}

// blockKey is empty for nil.
func blockKey(id cmtproto.BlockID) string {
	if len(id.Hash) == 0 {
		return ""
	}
	return fmt.Sprintf("%x/%d/%x", id.Hash, id.PartSetHeader.Total, id.PartSetHeader.Hash)
}

// signVote also signs the extension of a precommit for a block, even an empty one.
func signVote(key crypto.PrivKey, chainID string, vote *cmtproto.Vote) (err error) {
	vote.ExtensionSignature = nil
	vote.Signature, err = key.Sign(types.VoteSignBytes(chainID, vote))
	if err == nil && vote.Type == cmtproto.PrecommitType && len(vote.BlockID.Hash) > 0 {
		vote.ExtensionSignature, err = key.Sign(types.VoteExtensionSignBytes(chainID, vote))
	}
	return err
}
