package bodies

import (
	"crypto/sha256"
	"slices"

	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/sketch"
	"github.com/oortbft/oort/internal/message"
)

// patchBodyBytes bounds the transactions that come with a patch. They save a round trip, but every
// proposer that is asked sends the same ones.
const patchBodyBytes = 16 << 10

// A decoder is one validator's sketch. Anybody can claim a manifest's hash, so each sender has its own, and
// none can make a proposal invalid.
type decoder struct {
	*sketch.Decoder
	from  int
	asked bool
}

// OfferSketch takes a sketch that a validator with these limits has sent.
func (s *Store) OfferSketch(from int, offered message.Sketch, bounds message.ManifestLimits) *Proposal {
	if !mayAttach(offered.Bodies, bounds) {
		return &Proposal{Hash: offered.Hash, Invalid: errTooLong}
	}
	opened, err := sketch.Open(offered.Hash, offered.Outline, s.candidates, bounds)
	if err == nil {
		_, err = s.patch(opened, offered.Patch, offered.Bodies, limits.Answer)
	}
	if err != nil {
		// Not the store's: another may have sent that hash in earnest.
		return &Proposal{Hash: offered.Hash, Invalid: err}
	}
	p := s.Proposal(offered.Hash, bounds)
	p.decoders = append(p.decoders, &decoder{Decoder: opened, from: from})
	s.candidates.Refresh()
	s.fill(p)
	return p
}

// patch applies one, and pins the bodies that it names as far as there is room. It returns the bytes of the others.
func (s *Store) patch(z *sketch.Decoder, patch []byte, bodies [][]byte, room int) (wasted int, err error) {
	named, err := z.Apply(patch)
	if len(bodies) == 0 {
		return 0, err
	}
	wanted := make(map[message.Hash]bool, len(named))
	for _, ref := range named {
		wanted[ref.Hash] = true
	}
	for _, data := range bodies {
		hash := sha256.Sum256(data)
		room -= len(data)
		if err != nil || room < 0 || !wanted[hash] {
			wasted += len(data)
		} else {
			s.pinCopy(hash, data)
		}
	}
	return wasted, err
}

// decodeSketches pins a proposal's manifest if one of its sketches gives it.
func (s *Store) decodeSketches(p *Proposal) {
	for _, z := range p.decoders {
		if _, here := s.pinned[p.Hash]; here {
			break
		}
		if encoded := z.Decode(); encoded != nil {
			s.Pin(p.Hash, encoded)
		}
	}
}

// gaps is what to ask a validator for, once, if it has sent a sketch that a patch may complete.
func (p *Proposal) gaps(from int) (*decoder, message.WantPatch) {
	want := message.WantPatch{Hash: p.Hash}
	at := slices.IndexFunc(p.decoders, func(z *decoder) bool { return z.from == from && !z.asked })
	if at < 0 {
		return nil, want
	}
	z := p.decoders[at]
	want.Signatures, want.Txs = z.Gaps()
	if want.Signatures.IsEmpty() && want.Txs.IsEmpty() {
		return nil, want
	}
	z.asked = true
	return z, want
}

// findPatch answers for this validator's own manifest, the only one that it sketches.
func (s *Store) findPatch(want message.WantPatch) [][]byte {
	if s.own == nil || s.own.Hash != want.Hash {
		return nil
	}
	answer, size := [][]byte{s.encoder.Patch(want.Signatures, want.Txs)}, 0
	for place := range want.Txs.Members() {
		if place >= len(s.own.Manifest.Txs) {
			break
		}
		body := s.pinned[s.own.Manifest.Txs[place].Hash]
		size += 1 + len(body)
		if size > patchBodyBytes {
			return answer[:1]
		}
		answer = append(answer, body)
	}
	return answer[:min(len(answer), message.MaxWantedBodies)]
}

// Sketch prepares this validator's own valid proposal for sketching, and for requests for patches.
func (s *Store) Sketch(own *Proposal) sketch.Encoder {
	s.own, s.encoder = own, sketch.NewEncoder(own.Manifest)
	return s.encoder
}
