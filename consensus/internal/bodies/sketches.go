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

// A puzzle is one validator's sketch. Anybody can claim a manifest's hash, so each sender has its own, and
// none can make a proposal invalid.
type puzzle struct {
	*sketch.Puzzle
	from  int
	asked bool
}

// OfferSketch takes a sketch that a validator has sent, and returns the part of the manifest that is spelt out.
func (s *Store) OfferSketch(from int, offered message.Sketch) (*Proposal, *message.Manifest, error) {
	opened, err := sketch.Open(offered.Hash, offered.Outline, s.stock, s.limits)
	if err != nil {
		return nil, nil, err
	}
	if _, err := s.patch(opened, offered.Patch, offered.Bodies, limits.Answer); err != nil {
		return nil, nil, err
	}
	p := s.Proposal(offered.Hash)
	p.puzzles = append(p.puzzles, &puzzle{Puzzle: opened, from: from})
	s.stock.Refresh()
	s.fill(p)
	return p, &opened.Outline, nil
}

// patch applies one, and pins the bodies that it names as far as there is room. It returns the bytes of the others.
func (s *Store) patch(z *sketch.Puzzle, patch []byte, bodies [][]byte, room int) (wasted int, err error) {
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
		if room -= len(data); err != nil || room < 0 || !wanted[hash] {
			wasted += len(data)
		} else if _, known := s.pinned[hash]; !known {
			s.Pin(hash, slices.Clone(data))
		}
	}
	return wasted, err
}

// solve pins a proposal's manifest if one of its sketches gives it.
func (s *Store) solve(p *Proposal) {
	for _, z := range p.puzzles {
		if _, here := s.pinned[p.Hash]; here {
			break
		}
		if encoded := z.Solve(); encoded != nil {
			s.Pin(p.Hash, encoded)
		}
	}
}

// gaps is what to ask a validator for, once, if it has sent a sketch that a patch may complete.
func (p *Proposal) gaps(from int) (*puzzle, message.WantPatch) {
	want := message.WantPatch{Hash: p.Hash}
	at := slices.IndexFunc(p.puzzles, func(z *puzzle) bool { return z.from == from && !z.asked })
	if at < 0 {
		return nil, want
	}
	z := p.puzzles[at]
	if want.Signatures, want.Txs = z.Gaps(); want.Signatures.IsEmpty() && want.Txs.IsEmpty() {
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
	answer, size := [][]byte{s.drawing.Patch(want.Signatures, want.Txs)}, 0
	for place := range want.Txs.Members() {
		if place >= len(s.own.Manifest.Txs) {
			break
		}
		body := s.pinned[s.own.Manifest.Txs[place].Hash]
		if size += 1 + len(body); size > patchBodyBytes {
			return answer[:1]
		}
		answer = append(answer, body)
	}
	return answer[:min(len(answer), message.MaxWantedBodies)]
}

// Draw prepares this validator's own valid proposal for sketching, and for requests for patches.
func (s *Store) Draw(own *Proposal) sketch.Drawing {
	s.own, s.drawing = own, sketch.Draw(own.Manifest)
	return s.drawing
}
