// Package bodies holds the manifests, transactions and blocks that validators are deciding on, knows
// what is missing, and asks for it. Its work is in proportion to what arrives and what is wanted.
package bodies

import (
	"crypto/sha256"
	"errors"
	"iter"
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/sketch"
	"github.com/oortbft/oort/internal/message"
)

var errWrongSize = errors.New("it misstates a transaction's size")

// A Pool has transactions that gossip has brought.
type Pool interface {
	Lookup(key types.TxKey) (tx types.Tx, gasWanted int64, spread, ok bool)
}

// A Store pins bodies by hash, whatever the mempool does. It is dropped as a whole.
type Store struct {
	limits message.ManifestLimits
	pool   Pool
	stock  *sketch.Stock

	pinned     map[message.Hash][]byte
	blocks     map[message.Hash][]byte // by the hash of their parts
	bytes      int
	proposals  map[message.Hash]*Proposal
	incomplete []*Proposal
	needs      []*need

	own     *Proposal // once it is drawn
	drawing sketch.Drawing
}

// A Proposal is one that this validator has or wants. Validators with equal manifests share one.
type Proposal struct {
	Hash     message.Hash
	Manifest *message.Manifest // nil until it arrives
	Invalid  error
	pinned   int // how many of its first transactions are
	need     *need
	puzzles  []*puzzle // until the manifest is here
}

// Whole says that the manifest and all of its transactions are pinned.
func (p *Proposal) Whole() bool {
	return p.Invalid == nil && p.Manifest != nil && p.pinned == len(p.Manifest.Txs)
}

func (p *Proposal) settled() bool { return p.Invalid != nil || p.Whole() }

// NewStore returns an empty store.
func NewStore(limits message.ManifestLimits, pool Pool, stock *sketch.Stock) *Store {
	return &Store{
		limits: limits, pool: pool, stock: stock,
		pinned: map[message.Hash][]byte{}, blocks: map[message.Hash][]byte{}, proposals: map[message.Hash]*Proposal{},
	}
}

// Pin keeps a transaction or a manifest under its hash.
func (s *Store) Pin(hash message.Hash, data []byte) {
	if _, known := s.pinned[hash]; !known {
		s.pinned[hash] = data
		s.bytes += len(data)
	}
}

// Body is what is pinned under a hash.
func (s *Store) Body(hash message.Hash) []byte { return s.pinned[hash] }

// PinBlock keeps a block's encoding for peers to ask for.
func (s *Store) PinBlock(id types.BlockID, encoded []byte) {
	s.blocks[message.Hash(id.PartSetHeader.Hash)] = encoded
	s.bytes += len(encoded)
}

// Proposal is the one with a manifest's hash, as far as it is here.
func (s *Store) Proposal(hash message.Hash) *Proposal {
	p := s.proposals[hash]
	if p == nil {
		p = &Proposal{Hash: hash}
		s.proposals[hash], s.incomplete = p, append(s.incomplete, p)
		s.fill(p)
	}
	return p
}

// Offer takes a manifest that a validator has sent, and those of the bodies with it that it names.
func (s *Store) Offer(hash message.Hash, offered message.Proposal) *Proposal {
	// Copies, or one wanted byte would keep a whole frame in memory.
	s.Pin(hash, slices.Clone(offered.Manifest))
	p := s.Proposal(hash)
	if s.fill(p); p.settled() || len(offered.Bodies) == 0 {
		return p
	}
	sent := make(map[message.Hash][]byte, len(offered.Bodies))
	for _, data := range offered.Bodies {
		sent[sha256.Sum256(data)] = data
	}
	for _, ref := range p.Manifest.Txs[p.pinned:] {
		if data, ok := sent[ref.Hash]; ok {
			s.take(p, ref, data)
		}
	}
	s.fill(p)
	return p
}

// take pins a transaction only if it is as large as its proposal says, which bounds what one can pin.
func (s *Store) take(p *Proposal, ref message.TxRef, data []byte) {
	if _, known := s.pinned[ref.Hash]; len(data) != ref.Size {
		p.Invalid = errWrongSize
	} else if !known {
		s.Pin(ref.Hash, slices.Clone(data))
	}
}

// Fill takes what the mempool has gained. It looks at one missing transaction of each proposal.
func (s *Store) Fill() {
	if slices.ContainsFunc(s.incomplete, func(p *Proposal) bool { return len(p.puzzles) > 0 }) {
		s.stock.Refresh()
	}
	s.incomplete = slices.DeleteFunc(s.incomplete, func(p *Proposal) bool {
		s.fill(p)
		return p.settled()
	})
}

// AwaitsTxs says whether an arrival in the mempool could complete a proposal.
func (s *Store) AwaitsTxs() bool {
	return slices.ContainsFunc(s.incomplete, func(p *Proposal) bool { return !p.settled() })
}

func (s *Store) fill(p *Proposal) {
	s.solve(p)
	encoded, here := s.pinned[p.Hash]
	if here {
		p.puzzles = nil
	}
	if here && p.Manifest == nil && p.Invalid == nil {
		if manifest, err := message.DecodeManifest(encoded, s.limits); err != nil {
			p.Invalid = err
		} else {
			p.Manifest = &manifest
		}
	}
	for p.Manifest != nil && !p.settled() && s.has(p, p.Manifest.Txs[p.pinned]) {
		p.pinned++
	}
}

// has pins a proposal's transaction from the mempool, if need be.
func (s *Store) has(p *Proposal, ref message.TxRef) bool {
	data, found := s.pinned[ref.Hash]
	if !found {
		if data, _, _, found = s.pool.Lookup(ref.Hash); found && len(data) == ref.Size {
			s.Pin(ref.Hash, data)
		}
	}
	if found && len(data) != ref.Size {
		p.Invalid = errWrongSize
	}
	return found && p.Invalid == nil
}

// Parts yields a whole proposal's manifest and transactions.
func (s *Store) Parts(p *Proposal) iter.Seq2[message.Hash, []byte] {
	return func(yield func(message.Hash, []byte) bool) {
		if !yield(p.Hash, s.pinned[p.Hash]) {
			return
		}
		for _, ref := range p.Manifest.Txs {
			if !yield(ref.Hash, s.pinned[ref.Hash]) {
				return
			}
		}
	}
}
