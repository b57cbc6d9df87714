package coin

import (
	"math/big"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/weighted"
	"github.com/oortbft/oort/protocol/quorum"
)

// An Election is oblivious leader election, the paper's A-OLE: a toss whose value picks a
// validator, each with a chance in proportion to its power.
type Election struct {
	Toss
	validators *quorum.Validators
}

// NewElection returns an election that has not started.
func NewElection(party *protocol.Party, coins Source) *Election {
	validators := party.Validators()
	return &Election{coins(party, big.NewInt(validators.Total())), validators}
}

// Leader is the elected validator, as this one sees it.
func (e *Election) Leader() (int, bool) {
	value, ok := e.Value()
	if !ok {
		return 0, false
	}
	return weighted.Pick(e.validators, e.validators.All(), value.Uint64()), true
}
