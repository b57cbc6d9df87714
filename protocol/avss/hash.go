package avss

import (
	"bytes"
	"crypto/sha256"
	"crypto/subtle"
	"sync"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acast"
	"github.com/oortbft/oort/protocol/quorum"
)

// Hash returns the scheme that needs only SHA-256, taken as a random oracle. It works for any
// powers, and is cheap to make: the tickets are worked out when first needed.
//
// For each secret the dealer shares a random key by Shamir's method, and A-Casts a commitment: the
// hash of each validator's shares, and the secret under a pad hashed from the key. A validator
// echoes only if its own shares match, so a complete sharing has a witness of honest holders.
func Hash(validators *quorum.Validators) Scheme {
	tickets := sync.OnceValue(func() *Tickets { return NewTickets(validators) })
	return &hashScheme{validators, tickets, sync.OnceValue(func() *shamir { return newShamir(tickets().Total()) })}
}

type hashScheme struct {
	validators *quorum.Validators
	tickets    func() *Tickets
	shamir     func() *shamir
}

func (s *hashScheme) MaxMessageBytes(secrets, secretBytes int) int {
	n := s.validators.Len()
	shareBytes := (MaxTickets(s.validators) - n + 1) * scalarBytes
	commitment := secrets*n*sha256.Size + secretBytes
	openings := min(n*secrets*(openingHeader+shareBytes), openingBatchBytes+openingHeader+shareBytes)
	return route.MaxBytes + max(commitment, secrets*shareBytes, openings)
}

func (s *hashScheme) Tickets() *Tickets { return s.tickets() }

func (s *hashScheme) New(party *protocol.Party, sizes []int) Sharing {
	n := party.Validators().Len()
	h := &hashSharing{
		party: party, name: party.Name(), tickets: s.tickets(), shamir: s.shamir(), sizes: sizes,
		offsets: make([]int, len(sizes)+1), shares: make([][]byte, n), openings: map[ID]*opening{},
	}
	for i, size := range sizes {
		h.offsets[i+1] = h.offsets[i] + n*sha256.Size + size
	}
	h.door, h.opener = protocol.NewDoor(party)
	length := h.offsets[len(sizes)]
	h.commitments = acast.New(party.Sub(route.HashCommitment), acast.Config{
		MaxBytes: length, Digests: true, Gated: true,
		Valid: func(_ int, value []byte) bool { return len(value) == length },
	})
	return h
}

type hashSharing struct {
	party       *protocol.Party
	name        []byte
	tickets     *Tickets
	shamir      *shamir
	sizes       []int
	offsets     []int // of each secret's part of a commitment
	commitments *acast.Group
	shares      [][]byte   // by dealer: this validator's shares of each secret in turn
	received    quorum.Set // dealers whose shares are here
	checked     quorum.Set // dealers whose shares have been compared with their offer

	// A validator has room for openings once it deals or opens, and the door keeps them from it until then.
	openings map[ID]*opening
	accepts  bool
	door     *protocol.Door
	opener   *protocol.Party
}

func (h *hashSharing) Deal(secrets [][]byte) {
	if h.commitments.Sent() {
		return
	}
	h.accepts = true // the shares say so
	self := h.party.Self()
	var commitment []byte
	shares := make([][]byte, len(h.shares))
	for index := range h.sizes {
		id, values := ID{self, index}, h.randomPolynomial()
		for holder := range shares {
			share := h.shareIn(values, holder)
			shares[holder] = append(shares[holder], share...)
			commitment = append(commitment, h.hashShare(id, holder, share)...)
		}
		commitment = append(commitment, h.mask(id, values, sized(secrets, h.sizes, index))...)
	}
	for holder, share := range shares {
		if holder != self {
			h.party.Send(holder, route.HashShares, share)
		}
	}
	h.shares[self] = shares[self]
	h.received = h.received.With(self)
	h.checked = h.checked.With(self)
	h.commitments.Broadcast(commitment)
}

func (h *hashSharing) Shared() quorum.Set { return h.commitments.Delivered() }

func (h *hashSharing) Waiting() []protocol.Need { return h.commitments.Waiting() }

func (h *hashSharing) Handle(from int, message []byte) bool {
	kind, body, ok := h.party.Route(from, message)
	if !ok {
		return false
	}
	switch kind {
	case route.HashCommitment:
		ok = h.commitments.Handle(from, body)
	case route.HashShares:
		ok = h.takeShares(from, body)
	case route.HashOpenings:
		return h.accepts && h.takeOpenings(from, body)
	case route.HashListening:
		if len(body) > 0 {
			return h.party.Reject(from, protocol.Malformed)
		}
		return h.door.OpenTo(from)
	default:
		return h.party.Reject(from, protocol.Malformed)
	}
	if ok {
		h.vouch(from)
	}
	return ok
}

func (h *hashSharing) takeShares(dealer int, shares []byte) bool {
	switch {
	case len(shares) != len(h.sizes)*h.shareBytes(h.party.Self()):
		return h.party.Reject(dealer, protocol.Malformed)
	case !h.received.Has(dealer):
		h.shares[dealer], h.received = shares, h.received.With(dealer)
		h.door.OpenTo(dealer)
		return true
	case !bytes.Equal(shares, h.shares[dealer]):
		return h.party.Reject(dealer, protocol.Equivocation)
	}
	return false
}

// vouch echoes a dealer's commitment once it and the shares are both here, if they match.
func (h *hashSharing) vouch(dealer int) {
	if h.checked.Has(dealer) || !h.received.Has(dealer) || !h.commitments.Offered().Has(dealer) {
		return
	}
	h.checked = h.checked.With(dealer)
	for index := range h.sizes {
		id := ID{dealer, index}
		if !h.matches(h.commitments.Offer(dealer), id, h.party.Self(), h.ownShare(id)) {
			h.party.Reject(dealer, protocol.BadShare)
			return
		}
	}
	h.commitments.Vouch(dealer)
}

// randomPolynomial returns the values of a random polynomial that the threshold of tickets fixes.
func (h *hashSharing) randomPolynomial() []byte {
	xs, ys := make([]int, h.tickets.threshold), make([]scalar, h.tickets.threshold)
	for x := range xs {
		var wide [2 * scalarBytes]byte
		h.party.Random(wide[:])
		xs[x], ys[x] = x, reduceScalar(wide)
	}
	return h.shamir.extend(xs, ys)
}

func (h *hashSharing) shareBytes(holder int) int { return h.tickets.Count(holder) * scalarBytes }

// shareIn picks a holder's share out of all the values of a polynomial.
func (h *hashSharing) shareIn(values []byte, holder int) []byte {
	return values[(1+h.tickets.first[holder])*scalarBytes:][:h.shareBytes(holder)]
}

func (h *hashSharing) ownShare(id ID) []byte {
	size := h.shareBytes(h.party.Self())
	return h.shares[id.Dealer][id.Index*size:][:size]
}

func (h *hashSharing) matches(commitment []byte, id ID, holder int, share []byte) bool {
	return bytes.Equal(
		commitment[h.offsets[id.Index]+holder*sha256.Size:][:sha256.Size], h.hashShare(id, holder, share),
	)
}

func (h *hashSharing) hashShare(id ID, holder int, share []byte) []byte {
	return h.hash("share", id, holder, share)
}

// mask hides or uncovers a secret with a pad hashed from the polynomial's value at 0.
func (h *hashSharing) mask(id ID, values, secret []byte) []byte {
	var pad []byte
	for block := 0; len(pad) < len(secret); block++ {
		pad = append(pad, h.hash("pad", id, block, values[:scalarBytes])...)
	}
	return pad[:subtle.XORBytes(pad, pad, secret)]
}

func (h *hashSharing) hash(purpose string, id ID, number int, data []byte) []byte {
	input := make(wire.Writer, 0, 160)
	input.Fixed(h.name)
	input.Bytes([]byte(purpose))
	input.Int(id.Dealer)
	input.Int(id.Index)
	input.Int(number)
	input.Fixed(data)
	sum := sha256.Sum256(input)
	return sum[:]
}
