package avss

import (
	"errors"
	"fmt"
	"slices"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// MaxStatistical is the most validators that Statistical takes. Its messages grow as n⁵.
const MaxStatistical = 10

// Statistical returns the scheme that relies on no hash, signature or other computational
// assumption. It needs equal powers. An instance fails with probability at most 2⁻⁴⁰ while each
// dealer has up to n secrets of up to 3,000 bytes; beyond that the bound grows in proportion.
//
// The dealer hands out the rows of a symmetric polynomial. Each validator signs, for each other,
// the point that their rows share, and the dealer names a quorum in which all have confirmed each
// other's signatures. To open, its members show their rows with those signatures.
func Statistical(validators *quorum.Validators) (Scheme, error) {
	if !equalPower(validators) {
		return nil, errors.New("statistical sharing needs validators of equal power")
	}
	if validators.Len() > MaxStatistical {
		return nil, fmt.Errorf(
			"statistical sharing is too slow for %d validators (the limit is %d)", validators.Len(), MaxStatistical,
		)
	}
	return statisticalScheme{validators, largeField}, nil
}

type statisticalScheme struct {
	validators *quorum.Validators
	field      field
}

func (s statisticalScheme) Tickets() *Tickets { return NewTickets(s.validators) }

func (s statisticalScheme) algebra(secretBytes int) algebra {
	capacity := s.field.capacity()
	return algebra{field: s.field, t: (s.validators.Len() - 1) / 3, width: max((secretBytes+capacity-1)/capacity, 1)}
}

func (s statisticalScheme) MaxMessageBytes(secrets, secretBytes int) int {
	a, n := s.algebra(secretBytes), s.validators.Len()
	row := secrets * a.width * (a.t + 1)
	signatures := 1 + 2*secrets*(a.signatureLength()+n)
	show := n * a.signatureLength()
	return route.MaxBytes + elementBytes*max(row, signatures, show)
}

func (s statisticalScheme) New(party *protocol.Party, sizes []int) Sharing {
	sharing, a := &statisticalSharing{party: party}, s.algebra(slices.Max(append([]int{0}, sizes...)))
	for dealer := range s.validators.Len() {
		sharing.dealings = append(sharing.dealings, newDealing(party.Sub(dealer), a, dealer, sizes))
	}
	return sharing
}

// statisticalSharing is one independent dealing for each dealer.
type statisticalSharing struct {
	party    *protocol.Party
	dealings []*dealing
}

func (s *statisticalSharing) Deal(secrets [][]byte) { s.dealings[s.party.Self()].deal(secrets) }

func (s *statisticalSharing) Shared() quorum.Set {
	return quorum.Where(len(s.dealings), func(dealer int) bool { return s.dealings[dealer].complete() })
}

func (s *statisticalSharing) Open(ids []ID) {
	for _, id := range ids {
		if s.has(id) {
			s.dealings[id.Dealer].open(id.Index)
		}
	}
}

func (s *statisticalSharing) Secret(id ID) ([]byte, bool) {
	if !s.has(id) {
		return nil, false
	}
	secret := s.dealings[id.Dealer].showings[id.Index].secret
	return secret, secret != nil
}

func (s *statisticalSharing) has(id ID) bool {
	return id.Dealer >= 0 && id.Dealer < len(s.dealings) && s.dealings[id.Dealer].complete() &&
		id.Index >= 0 && id.Index < len(s.dealings[id.Dealer].sizes)
}

func (s *statisticalSharing) Handle(from int, message []byte) bool {
	dealer, rest, ok := s.party.Route(from, message)
	if ok && dealer >= len(s.dealings) {
		return s.party.Reject(from, protocol.Malformed)
	}
	return ok && s.dealings[dealer].handle(from, rest)
}

func (s *statisticalSharing) Waiting() []protocol.Need {
	if s.Shared() == s.party.Validators().All() {
		return nil
	}
	return s.party.Missing("sharings", s.Shared())
}
