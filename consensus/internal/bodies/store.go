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

var (
	errWrongSize = errors.New("it misstates a transaction's size")
	errTooLong   = errors.New("it is longer than its proposer may send")
)

// A Pool has transactions that gossip has brought.
type Pool interface {
	Lookup(key types.TxKey) (tx types.Tx, gasWanted int64, spread, ok bool)
}

// A Store pins one round's bodies by hash, whatever the mempool does. It is dropped as a whole.
type Store struct {
	height     int64
	pool       Pool
	candidates *sketch.Candidates
	// inherited is what the store before had pinned. What is proposed again and again is so fetched once.
	inherited map[message.Hash][]byte

	pinned                map[message.Hash][]byte
	blocks                map[message.Hash][]byte // by the hash of their parts
	bodyBytes, blockBytes int
	proposals             map[message.Hash]*Proposal
	incomplete            []*Proposal
	needs                 []*need

	own     *Proposal // once it is sketched
	encoder sketch.Encoder
}

// A Proposal is one that this validator has or wants. Validators with equal manifests share one.
type Proposal struct {
	Hash     message.Hash
	Manifest *message.Manifest // nil until it arrives
	Invalid  error
	// limits are the widest that any of its proposers has.
	limits   message.ManifestLimits
	pinned   int // how many of its first transactions are
	need     *need
	decoders []*decoder // until the manifest is here
}

// Whole says that the manifest and all of its transactions are pinned.
func (p *Proposal) Whole() bool {
	return p.Invalid == nil && p.Manifest != nil && p.pinned == len(p.Manifest.Txs)
}

// Bytes is the size of its transactions, as far as it is known.
func (p *Proposal) Bytes() (size int) {
	if p.Manifest == nil {
		return 0
	}
	for _, ref := range p.Manifest.Txs {
		size += ref.Size
	}
	return size
}

func (p *Proposal) settled() bool { return p.Invalid != nil || p.Whole() }

// NewStore returns an empty store for a round of a height. The store before it may be nil, and must not change
// any more.
func NewStore(height int64, pool Pool, candidates *sketch.Candidates, before *Store) *Store {
	s := &Store{
		height:     height,
		pool:       pool,
		candidates: candidates,
		pinned:     map[message.Hash][]byte{},
		blocks:     map[message.Hash][]byte{},
		proposals:  map[message.Hash]*Proposal{},
	}
	if before != nil {
		s.inherited, before.inherited = before.pinned, nil
	}
	return s
}

// Height is the one that the store is for.
func (s *Store) Height() int64 { return s.height }

// Pin keeps a transaction or a manifest under its hash.
func (s *Store) Pin(hash message.Hash, data []byte) {
	if _, known := s.pinned[hash]; !known {
		s.pinned[hash] = data
		s.bodyBytes += len(data)
	}
}

// BodyBytes is the size of all the manifests and transactions that are pinned.
func (s *Store) BodyBytes() int { return s.bodyBytes }

// Body is what is pinned under a hash.
func (s *Store) Body(hash message.Hash) []byte { return s.pinned[hash] }

// PinBlock keeps a block's encoding for peers to ask for.
func (s *Store) PinBlock(id types.BlockID, encoded []byte) {
	s.blocks[message.Hash(id.PartSetHeader.Hash)] = encoded
	s.blockBytes += len(encoded)
}

// Proposal is the one with a manifest's hash, as far as it is here, from a proposer with these limits.
func (s *Store) Proposal(hash message.Hash, limits message.ManifestLimits) *Proposal {
	p := s.proposals[hash]
	switch {
	case p == nil:
		p = &Proposal{Hash: hash}
		s.proposals[hash] = p
	case limits.Txs <= p.limits.Txs || p.Manifest != nil:
		return p
	}
	// A validator with a small share may have named the lead's manifest first.
	p.limits, p.Invalid = limits, nil
	if !slices.Contains(s.incomplete, p) {
		s.incomplete = append(s.incomplete, p)
	}
	s.fill(p)
	return p
}

// Offer takes a manifest that a validator has sent, and those of the bodies with it that it names. One that is
// too long for the sender's limits is refused unread.
func (s *Store) Offer(offered message.Proposal, limits message.ManifestLimits) *Proposal {
	if len(offered.Manifest) > limits.MaxBytes() || !mayAttach(offered.Bodies, limits) {
		return &Proposal{Invalid: errTooLong}
	}
	hash := sha256.Sum256(offered.Manifest)
	// Copies, or one wanted byte would keep a whole frame in memory.
	s.Pin(hash, slices.Clone(offered.Manifest))
	p := s.Proposal(hash, limits)
	s.fill(p)
	if p.settled() || len(offered.Bodies) == 0 {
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

// mayAttach says whether a proposal within some limits could name these bodies.
func mayAttach(bodies [][]byte, limits message.ManifestLimits) bool {
	return len(bodies) <= limits.Entries && sizeOf(bodies) <= limits.Txs
}

func sizeOf(bodies [][]byte) (size int) {
	for _, body := range bodies {
		size += len(body)
	}
	return size
}

// take pins a transaction only if it is as large as its proposal says, which bounds what one can pin.
func (s *Store) take(p *Proposal, ref message.TxRef, data []byte) {
	if len(data) != ref.Size {
		p.Invalid = errWrongSize
		return
	}
	s.pinCopy(ref.Hash, data)
}

func (s *Store) pinCopy(hash message.Hash, data []byte) {
	if _, known := s.pinned[hash]; !known {
		s.Pin(hash, slices.Clone(data))
	}
}

// Fill takes what the mempool has gained. It looks at one missing transaction of each proposal.
func (s *Store) Fill() {
	if slices.ContainsFunc(s.incomplete, func(p *Proposal) bool { return len(p.decoders) > 0 }) {
		s.candidates.Refresh()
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
	s.decodeSketches(p)
	encoded, here := s.pinned[p.Hash]
	if here {
		p.decoders = nil
	}
	if here && p.Manifest == nil && p.Invalid == nil {
		var manifest message.Manifest
		manifest, p.Invalid = message.DecodeManifest(encoded, p.limits)
		if p.Invalid == nil {
			p.Manifest = &manifest
		}
	}
	for p.Manifest != nil && !p.settled() && s.has(p, p.Manifest.Txs[p.pinned]) {
		p.pinned++
	}
}

// has pins a proposal's transaction from the mempool or the store before, if need be.
func (s *Store) has(p *Proposal, ref message.TxRef) bool {
	data, found := s.pinned[ref.Hash]
	if !found {
		data, _, _, found = s.pool.Lookup(ref.Hash)
	}
	if !found {
		data, found = s.inherited[ref.Hash]
	}
	if found && len(data) == ref.Size {
		s.Pin(ref.Hash, data)
	}
	if found && len(data) != ref.Size {
		p.Invalid = errWrongSize
	}
	return found && p.Invalid == nil
}

// Parts yields the manifest and the transactions of a whole proposal.
func (s *Store) Parts(manifest message.Hash) iter.Seq2[message.Hash, []byte] {
	p := s.proposals[manifest]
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
