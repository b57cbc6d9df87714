// Package keys shares one random key from each of the heaviest validators. Once one honest validator
// sees a dealer's sharing complete, all will, and its key is fixed: all that open it get the same. The
// faulty learn nothing of an honest dealer's key before an honest validator opens it.
//
// It assumes that SHA-256 is a random oracle, and that the faulty hold less of the power than the Margin.
package keys

import (
	"crypto/sha256"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol/quorum"
)

// keyElements is the number of a polynomial's values that make its key. The tickets' points follow theirs.
const keyElements = 2

// A Key is a dealer's secret. That of a dealer that has cheated is zero.
type Key [keyElements * elementBytes]byte

// A Scheme is what all sharings among one set of validators have in common.
type Scheme struct {
	validators       *quorum.Validators
	dealers, holders quorum.Set
	tickets          tickets
	code             *code
}

// NewScheme searches for tickets, which takes milliseconds for a hundred validators.
func NewScheme(validators *quorum.Validators) *Scheme {
	t := newTickets(validators)
	return &Scheme{
		validators: validators,
		dealers:    heaviest(validators),
		tickets:    t,
		code:       newCode(t.threshold, keyElements+t.total()),
		holders:    quorum.Where(validators.Len(), func(i int) bool { return t.count(i) > 0 }),
	}
}

// Dealers are those who share a key. The honest among them are a witness.
func (s *Scheme) Dealers() quorum.Set { return s.dealers }

// Margin is the least share of the power that could learn a key by itself. It is at least 1/3 − 1/32.
func (s *Scheme) Margin() float64 { return float64(s.tickets.opening) / float64(s.validators.Total()) }

// MaxMessageBytes bounds a message among n validators, without the search for tickets.
func MaxMessageBytes(n int) int { return route.MaxBytes + n*sha256.Size + (maxScale(n)+n)*elementBytes }
