package keys

import (
	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Sharing is one validator's part in one instance.
type Sharing struct {
	scheme      *Scheme
	party       *protocol.Party
	commitments *acast.Group
	seeds       map[int]seed // this validator's, by dealer
	checked     quorum.Set   // dealers whose offer has been compared with the seed

	// A validator has room for openings once it starts, and the door keeps them from it until then.
	started  bool
	door     *protocol.Door
	opener   *protocol.Party
	opened   quorum.Set // dealers
	openings map[int]*opening
}

// New returns an instance that has not started.
func New(party *protocol.Party, scheme *Scheme) *Sharing {
	s := &Sharing{scheme: scheme, party: party, seeds: map[int]seed{}, openings: map[int]*opening{}}
	s.door, s.opener = protocol.NewDoor(party)
	length := scheme.commitmentBytes()
	s.commitments = acast.New(party.Sub(route.KeyCommitment), acast.Config{
		MaxBytes: length, Digests: true, Gated: true,
		Valid: func(dealer int, value []byte) bool { return scheme.dealers.Has(dealer) && len(value) == length },
	})
	return s
}

// Start makes room for openings, and deals a key if this validator is a dealer. Only the first call counts.
func (s *Sharing) Start() {
	if s.started {
		return
	}
	s.started = true
	s.party.Send(protocol.Everyone, route.KeyListening, nil)
	self := s.party.Self()
	if !s.scheme.dealers.Has(self) {
		return
	}
	var elements [keyElements]uint64
	for i := range elements {
		var random [elementBytes]byte
		s.party.Random(random[:])
		elements[i] = element(random[:])
	}
	key, d := keyOf(elements), s.dealing(self)
	for holder := range s.scheme.holders.Members() {
		if given := d.seed(key, holder); holder == self {
			s.seeds[self] = given
		} else {
			s.party.Send(holder, route.KeySeed, given[:])
		}
	}
	s.commitments.Broadcast(d.commit(key))
}

// Shared are the dealers whose sharing is complete.
func (s *Sharing) Shared() quorum.Set { return s.commitments.Delivered() }

// Handle is as for a protocol.Primitive.
func (s *Sharing) Handle(from int, message []byte) bool {
	kind, body, changed := s.party.Route(from, message)
	switch {
	case !changed:
	case kind == route.KeyCommitment:
		changed = s.commitments.Handle(from, body)
	case kind == route.KeySeed:
		changed = s.takeSeed(from, body)
	case kind == route.KeyOpening:
		return s.started && s.takeOpening(from, body)
	case kind == route.KeyListening && len(body) == 0:
		return s.door.OpenTo(from)
	default:
		return s.party.Reject(from, protocol.Malformed)
	}
	if changed {
		s.vouch(from)
	}
	return changed
}

func (s *Sharing) takeSeed(dealer int, body []byte) bool {
	if len(body) != len(seed{}) || !s.scheme.dealers.Has(dealer) || !s.scheme.holders.Has(s.party.Self()) {
		return s.party.Reject(dealer, protocol.Malformed)
	}
	known, had := s.seeds[dealer]
	if !had {
		s.seeds[dealer] = seed(body)
	} else if known != seed(body) {
		s.party.Reject(dealer, protocol.Equivocation)
	}
	return !had
}

// vouch echoes a dealer's commitment if this validator's seed matches it, or it has no ticket. So the
// honest echoers of a complete sharing, who are a witness, hold the threshold.
func (s *Sharing) vouch(dealer int) {
	if s.checked.Has(dealer) || !s.commitments.Offered().Has(dealer) {
		return
	}
	self := s.party.Self()
	given, received := s.seeds[dealer]
	if !received && s.scheme.holders.Has(self) {
		return
	}
	s.checked = s.checked.With(dealer)
	if received && !s.dealing(dealer).matches(s.commitments.Offer(dealer), self, given) {
		s.party.Reject(dealer, protocol.BadShare)
		return
	}
	s.commitments.Vouch(dealer)
}

func (s *Sharing) dealing(dealer int) dealing {
	name := wire.Writer(s.party.Name())
	name.Int(dealer)
	return dealing{s.scheme, name}
}
