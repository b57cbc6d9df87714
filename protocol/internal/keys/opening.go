package keys

import (
	"slices"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// opening is the reconstruction of one key.
type opening struct {
	seeds   []heldSeed // kept even if they come before the commitment
	holders quorum.Set
	checked int        // how many of the seeds have been compared with it
	good    []heldSeed // those that match
	tickets int        // of the good seeds
	key     *Key
}

type heldSeed struct {
	holder int
	seed   seed
}

func (o *opening) add(held heldSeed) {
	o.seeds, o.holders = append(o.seeds, held), o.holders.With(held.holder)
}

// Open gives away this validator's part of each key that is shared so far. It must come after Start. A key
// is sure to open once all honest validators have done so.
func (s *Sharing) Open() {
	if s.opened == s.Shared() {
		return
	}
	self := s.party.Self()
	for dealer := range s.Shared().Minus(s.opened).Members() {
		// Those who echoed hold their seeds already, and they are enough.
		if given, ok := s.seeds[dealer]; ok && s.dealing(dealer).matches(s.commitments.Value(dealer), self, given) {
			s.opening(dealer).add(heldSeed{self, given})
			var body wire.Writer
			body.Int(dealer)
			body.Fixed(given[:])
			s.opener.Send(protocol.Everyone, route.KeyOpening, body)
		}
	}
	s.opened = s.Shared()
}

// Uncover works out a dealer's key, once this validator has opened it and enough others have. Openings
// are checked only here, so a key that nobody attached costs nothing.
func (s *Sharing) Uncover(dealer int) (Key, bool) {
	if !s.opened.Has(dealer) {
		return Key{}, false
	}
	o := s.opening(dealer)
	if o.key == nil && o.checked < len(o.seeds) {
		s.reconstruct(dealer, o)
	}
	if o.key == nil {
		return Key{}, false
	}
	return *o.key, true
}

// Openers are those whose part of a dealer's key is here, or who have none.
func (s *Sharing) Openers(dealer int) quorum.Set {
	openers := s.scheme.validators.All().Minus(s.scheme.holders)
	if o := s.openings[dealer]; o != nil {
		return openers.Union(o.holders)
	}
	return openers
}

func (s *Sharing) opening(dealer int) *opening {
	if s.openings[dealer] == nil {
		s.openings[dealer] = new(opening)
	}
	return s.openings[dealer]
}

func (s *Sharing) takeOpening(holder int, body []byte) bool {
	r := wire.NewReader(body)
	dealer, held := r.Int(s.scheme.validators.Len()-1), heldSeed{holder, r.Hash()}
	if r.Finish() != nil || !s.scheme.dealers.Has(dealer) || !s.scheme.holders.Has(holder) {
		return s.party.Reject(holder, protocol.Malformed)
	}
	o := s.opening(dealer)
	if !o.holders.Has(holder) {
		o.add(held)
		return true
	}
	if !slices.Contains(o.seeds, held) {
		s.party.Reject(holder, protocol.Equivocation)
	}
	return false
}

func (s *Sharing) reconstruct(dealer int, o *opening) {
	d, commitment := s.dealing(dealer), s.commitments.Value(dealer)
	for _, held := range o.seeds[o.checked:] {
		if d.matches(commitment, held.holder, held.seed) {
			o.good, o.tickets = append(o.good, held), o.tickets+d.tickets.count(held.holder)
		} else {
			s.party.Reject(held.holder, protocol.BadShare)
		}
	}
	o.checked = len(o.seeds)
	if o.tickets < d.tickets.threshold {
		return
	}
	key, ok := d.uncover(commitment, o.good)
	o.key = &key
	if !ok {
		s.party.Reject(dealer, protocol.BadShare)
	}
}
