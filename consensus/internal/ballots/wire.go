package ballots

import (
	"fmt"

	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
)

// FromPrevote makes a vote of a validator's prevote as it travels. It verifies nothing.
func (b *Box) FromPrevote(voter, round int, prevote message.Prevote) *types.Vote {
	vote := b.Blank(cmtproto.PrevoteType, int32(round), voter, prevote.BlockID)
	vote.Timestamp, vote.Signature = prevote.Signature.Timestamp, prevote.Signature.Signature
	return vote
}

// FromPrecommit makes a vote of a precommit as it travels. It verifies nothing.
func (b *Box) FromPrecommit(precommit message.Precommit) (*types.Vote, error) {
	if precommit.Index >= b.Set.Size() {
		return nil, fmt.Errorf("it sent a precommit of validator %d, and there are %d", precommit.Index, b.Set.Size())
	}
	vote := b.Blank(cmtproto.PrecommitType, precommit.Round, precommit.Index, precommit.BlockID)
	signed := precommit.Signature
	vote.Timestamp, vote.Signature = signed.Timestamp, signed.Signature
	vote.Extension, vote.ExtensionSignature = signed.Extension, signed.ExtensionSignature
	return vote, nil
}
