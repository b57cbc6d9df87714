// Package weighted picks a validator by power.
package weighted

import "github.com/oortbft/oort/protocol/quorum"

// Pick gives each member of a set, which must not be empty, a range of numbers as long as its power. It
// returns the one that holds number, modulo their total.
func Pick(validators *quorum.Validators, among quorum.Set, number uint64) (picked int) {
	rest := int64(number % uint64(validators.Power(among)))
	for picked = range among.Members() {
		rest -= validators.PowerOf(picked)
		if rest < 0 {
			break
		}
	}
	return picked
}
