package outbound

import (
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
)

// Precommits are this validator's latest at its last two heights, ready to send. Peers that have committed a height
// still collect its precommits. The zero value has none.
type Precommits struct {
	latest [2]precommit // the older first
}

type precommit struct {
	height int64
	round  int32
	serial int // from 1
	frame  []byte
}

// Add takes a signed precommit for a block, which may be an earlier one with another extension.
func (p *Precommits) Add(vote *types.Vote) {
	last := p.latest[1]
	if vote.Height > last.height {
		p.latest[0] = last
	}
	p.latest[1] = precommit{vote.Height, vote.Round, last.serial + 1, message.Encode(message.PrecommitOf(vote))}
}

// fits says whether a peer has room for the precommit.
func (p precommit) fits(theirs message.Status) bool {
	switch theirs.Height {
	case 0:
		return false
	case p.height - 1:
		return p.round <= 1
	case p.height:
		return p.round-1 <= theirs.Round
	}
	return theirs.Height == p.height+1
}
