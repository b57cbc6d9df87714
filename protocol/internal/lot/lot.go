// Package lot picks a validator by power.
package lot

import "github.com/oortbft/oort/protocol/quorum"

// Draw gives each member of a set, which must not be empty, a run of numbers as long as its power. It
// returns the one that holds number, modulo their total.
func Draw(validators *quorum.Validators, among quorum.Set, number uint64) (drawn int) {
	rest := int64(number % uint64(validators.Power(among)))
	for drawn = range among.Members() {
		if rest -= validators.PowerOf(drawn); rest < 0 {
			break
		}
	}
	return drawn
}
