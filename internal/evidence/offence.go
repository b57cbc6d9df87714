package evidence

import (
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
)

// An offence is what an item proves. Anybody can make any number of items from one, by changing
// what no signature covers, so the pool goes by offences and not by hashes.
type offence struct {
	// lightAttack is false for a double vote.
	lightAttack bool
	height      int64
	// validator is an address. It is empty for an attack that names nobody.
	validator string
}

func offencesIn(item types.Evidence) (offences []offence) {
	switch item := item.(type) {
	case *types.DuplicateVoteEvidence:
		return []offence{doubleVoteBy(item.VoteA)}
	case *types.LightClientAttackEvidence:
		height := item.ConflictingBlock.Height
		for _, validator := range item.ByzantineValidators {
			offences = append(offences, offence{lightAttack: true, height: height,
				validator: string(validator.Address)})
		}
		if len(offences) == 0 {
			return []offence{{lightAttack: true, height: height}}
		}
	}
	return offences
}

// doubleVoteBy leaves out the round and the type of vote, as the application is not told them.
func doubleVoteBy(vote *types.Vote) offence {
	return offence{height: vote.Height, validator: string(vote.ValidatorAddress)}
}

// accused says whose room an item takes: a validator's, or that of all attacks on light clients.
func accused(item types.Evidence) string {
	if double, ok := item.(*types.DuplicateVoteEvidence); ok {
		return string(double.VoteA.ValidatorAddress)
	}
	return ""
}

// trim takes the extensions out of an item's votes. They prove nothing, and can be of any size.
func trim(item types.Evidence) {
	if double, ok := item.(*types.DuplicateVoteEvidence); ok {
		double.VoteA, double.VoteB = message.WithoutExtension(double.VoteA), message.WithoutExtension(double.VoteB)
	}
}
