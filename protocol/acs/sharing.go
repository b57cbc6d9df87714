package acs

import (
	"fmt"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/internal/keys"
	"github.com/oortbft/oort/protocol/quorum"
)

// Sharing names the secret sharing under the coins.
type Sharing string

// The kinds of Sharing.
const (
	// Auto is Hash for up to 16 validators of equal power, and otherwise Keyed.
	Auto Sharing = "auto"
	// Hash is the paper's coin over SHA-256. It works for any validators, and is costly for many.
	Hash Sharing = "hash"
	// Keyed shares one key a dealer. It relies on SHA-256, and suits many validators and unequal power.
	Keyed Sharing = "keyed"
	// Statistical is the paper's coin with no hash or signature, and suits a few validators of equal power.
	Statistical Sharing = "statistical"
)

// maxAutoHash is a size up to which the paper's coin costs little. Its proof is for equal parties.
const maxAutoHash = 16

// For is the sharing that these validators run: s itself, unless it is Auto.
func (s Sharing) For(validators *quorum.Validators) Sharing {
	if s != Auto {
		return s
	}
	n := validators.Len()
	if n <= maxAutoHash &&
		quorum.Where(n, func(i int) bool { return validators.PowerOf(i) != validators.PowerOf(0) }).IsEmpty() {
		return Hash
	}
	return Keyed
}

// CheckSharing says why these validators cannot use a sharing, if they cannot.
func CheckSharing(sharing Sharing, validators *quorum.Validators) error {
	_, _, err := sharing.coins(validators)
	return err
}

// coins also bounds the length of their messages.
func (s Sharing) coins(validators *quorum.Validators) (source coin.Source, messageBytes int, err error) {
	var scheme avss.Scheme
	switch s.For(validators) {
	case Keyed:
		return coin.Keyed(validators), keys.MaxMessageBytes(validators.Len()), nil
	case Hash:
		scheme = avss.Hash(validators)
	case Statistical:
		scheme, err = avss.Statistical(validators)
		if err != nil {
			return nil, 0, fmt.Errorf("%w: use the sharing %q", err, Auto)
		}
	default:
		return nil, 0, fmt.Errorf("unknown sharing %q: use %q, %q, %q or %q", string(s), Auto, Hash, Keyed, Statistical)
	}
	const domainBits = 64 // enough for the total power, and for a bit for each copy
	return coin.From(scheme), scheme.MaxMessageBytes(validators.Len(), coin.SecretBytes(validators, domainBits)), nil
}

// CoinMargin is the least share of the power that could learn coins early and so, if it also
// controlled the network, stall agreement. At a third or more, rounding has cost nothing.
// With unequal powers it searches, which takes milliseconds for a hundred validators.
func (s Sharing) CoinMargin(validators *quorum.Validators) float64 {
	if s.For(validators) == Keyed {
		return keys.NewScheme(validators).Margin()
	}
	return avss.NewTickets(validators).Margin()
}

// CoinMargin is that of Hash.
func CoinMargin(validators *quorum.Validators) float64 { return Hash.CoinMargin(validators) }

// MaxMessageBytes bounds the length of an honest validator's messages.
func MaxMessageBytes(config Config) int {
	n := config.Validators.Len()
	_, coinBytes, _ := config.Sharing.coins(config.Validators) // 0 for a sharing that New refuses
	return max(coinBytes, route.MaxBytes+max(config.MaxValueBytes, n*caba.Copies(n)/8+1))
}
