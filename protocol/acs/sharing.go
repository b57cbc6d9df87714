package acs

import (
	"fmt"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
)

// Sharing names the A-VSS under the coins.
type Sharing string

// The kinds of Sharing.
const (
	// Hash relies on SHA-256, and suits any validators.
	Hash Sharing = "hash"
	// Statistical relies on no hash or signature, and suits a few validators of equal power.
	Statistical Sharing = "statistical"
)

// CheckSharing says why these validators cannot use a sharing, if they cannot.
func CheckSharing(sharing Sharing, validators *quorum.Validators) error {
	_, err := sharing.scheme(validators)
	return err
}

func (s Sharing) scheme(validators *quorum.Validators) (avss.Scheme, error) {
	switch s {
	case Hash:
		return avss.Hash(validators), nil
	case Statistical:
		scheme, err := avss.Statistical(validators)
		if err != nil {
			return nil, fmt.Errorf("%w: use the sharing %q", err, Hash)
		}
		return scheme, nil
	}
	return nil, fmt.Errorf("unknown sharing %q: use %q or %q", string(s), Hash, Statistical)
}

// CoinMargin is the least share of the power that could learn coins early and so, if it also
// controlled the network, stall agreement. At a third or more, rounding has cost nothing.
// With unequal powers it searches, which takes milliseconds for a hundred validators.
func CoinMargin(validators *quorum.Validators) float64 { return avss.NewTickets(validators).Margin() }

// MaxMessageBytes bounds the length of an honest validator's messages.
func MaxMessageBytes(config Config) int {
	validators := config.Validators
	n := validators.Len()
	const domainBits = 64 // enough for the total power, and for a bit for each copy
	limit := route.MaxBytes + max(config.MaxValueBytes, n*caba.Copies(n)/8+1)
	if scheme, err := config.Sharing.scheme(validators); err == nil {
		limit = max(limit, scheme.MaxMessageBytes(n, coin.SecretBytes(validators, domainBits)))
	}
	return limit
}
