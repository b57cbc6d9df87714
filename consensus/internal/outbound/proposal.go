package outbound

import (
	"cmp"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/sketch"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol/quorum"
)

const (
	defaultSpareBytes = 128 << 10
	// What one peer is sent with a proposal, although gossip should bring it, stays within these bounds.
	minSpareBodyBytes = 1 << 10
	maxSpareBodyBytes = 32 << 10
	// refBytes is at least what a transaction takes in a patch and a list of bodies, besides its own bytes.
	refBytes = 56
	// maxSpareTxs is the most transactions that can be sent so.
	maxSpareTxs = maxSpareBodyBytes / refBytes
)

// A Pool is the mempool. One that also has the Sender method of Oort's own spares some round trips.
type Pool interface {
	bodies.Pool
	Size() int
}

// A Proposal is this validator's own, as it is sent. It goes as a sketch if the copies of its manifest would take
// more than its transactions do, and the spare bytes.
type Proposal struct {
	height *chain.Height
	pool   Pool
	store  *bodies.Store
	own    *bodies.Proposal

	encoder sketch.Encoder
	outline []byte // nil if the manifest goes whole

	// attached are the places of the transactions that every peer is sent.
	attached  quorum.Set
	spareRoom int
	sources   [][]byte // by place, once a peer has needed them
}

// NewProposal prepares a proposal that the store holds. Spare bytes, if not zero, are what may be sent to all peers
// together to spare them from asking for what they probably hold.
func NewProposal(h *chain.Height, own *bodies.Proposal, store *bodies.Store, pool Pool, spareBytes int) *Proposal {
	spareBytes = cmp.Or(spareBytes, defaultSpareBytes)
	peers := max(1, h.Validators.Len()-1)
	p := &Proposal{height: h, pool: pool, store: store, own: own}
	p.spareRoom = min(max(spareBytes/peers, minSpareBodyBytes), maxSpareBodyBytes)

	txs := own.Manifest.Txs
	private, fresh := make([]bool, len(txs)), make([]bool, len(txs))
	for place, ref := range txs {
		_, _, spread, gossiped := pool.Lookup(ref.Hash)
		private[place], fresh[place] = !gossiped, gossiped && !spread
	}
	p.attached = quorum.Where(len(txs), func(place int) bool { return private[place] })
	p.attached = p.attached.Union(p.ifAllFit(func(place int) bool { return fresh[place] }))

	if len(store.Body(own.Hash))*peers-own.Bytes() > spareBytes {
		p.encoder = store.Sketch(own)
		p.outline = p.encoder.Outline(own.Hash, pool.Size())
	}
	return p
}

// ifAllFit returns some places if the spare room has space for all of them. A peer would otherwise wait for the rest.
func (p *Proposal) ifAllFit(wanted func(place int) bool) quorum.Set {
	txs, room := p.own.Manifest.Txs, p.spareRoom
	for place := range txs {
		if wanted(place) {
			room -= refBytes + txs[place].Size
		}
		if room < 0 {
			return quorum.Set{}
		}
	}
	return quorum.Where(len(txs), wanted)
}

func (p *Proposal) common() message.Item { return p.with(quorum.Set{}, p.attached) }

// with is the proposal with some signatures of its last commit, and some of its transactions.
func (p *Proposal) with(signatures, txs quorum.Set) message.Item {
	var attached [][]byte
	room := limits.Answer
	for place := range txs.Members() {
		body := p.store.Body(p.own.Manifest.Txs[place].Hash)
		if len(body) <= room && len(attached) < message.MaxWantedBodies {
			attached = append(attached, body)
			room -= len(body)
		}
	}
	if p.outline == nil {
		return message.Proposal{Manifest: p.store.Body(p.own.Hash), Bodies: attached}
	}
	return message.Sketch{Hash: p.own.Hash, Outline: p.outline, Patch: p.encoder.Patch(signatures, txs), Bodies: attached}
}

// forPeer adds what a peer is likely to lack, going by what it has asked for lately. It returns nil if that is nothing.
func (p *Proposal) forPeer(q *Queue) message.Item {
	height := p.height.Number
	var signatures, txs quorum.Set
	if p.outline != nil && q.missedSignatures.hasAny(height) {
		signers := p.height.State.LastValidators.Validators
		signatures = quorum.Where(len(signers), func(i int) bool {
			return q.missedSignatures.has(signers[i].Address, height)
		})
	}
	if q.missedTxs.hasAny(height) {
		for _, ref := range p.own.Manifest.Txs[len(p.sources):] {
			p.sources = append(p.sources, p.sourceOf(ref.Hash))
		}
		txs = p.ifAllFit(func(place int) bool {
			return !p.attached.Has(place) && q.missedTxs.has(p.sources[place], height)
		})
	}
	if signatures.IsEmpty() && txs.IsEmpty() {
		return nil
	}
	return p.with(signatures, txs.Union(p.attached))
}

// sourceOf is the validator that gossiped a pending transaction here. All others count as one, nil.
func (p *Proposal) sourceOf(tx types.TxKey) []byte {
	pool, knowsSenders := p.pool.(interface{ Sender(types.TxKey) []byte })
	if !knowsSenders {
		return nil
	}
	if sender := pool.Sender(tx); p.height.Known[string(sender)] {
		return sender
	}
	return nil
}

func (p *Proposal) noteRequest(q *Queue, request message.Message) {
	h := p.height
	var txs []message.Hash
	switch want := request.(type) {
	case message.WantBodies:
		txs = want.Hashes[:min(len(want.Hashes), maxSpareTxs)]
	case message.WantPatch:
		if want.Hash != p.own.Hash {
			return
		}
		for i, signer := range h.State.LastValidators.Validators {
			if want.Signatures.Has(i) {
				q.missedSignatures.note(signer.Address, h.Number, h.Validators.Len())
			}
		}
		if want.Txs.Len() <= maxSpareTxs && want.Txs.Limit() <= len(p.own.Manifest.Txs) {
			for place := range want.Txs.Members() {
				txs = append(txs, p.own.Manifest.Txs[place].Hash)
			}
		}
	}
	for _, tx := range txs {
		if _, _, _, gossiped := p.pool.Lookup(tx); gossiped {
			q.missedTxs.note(p.sourceOf(tx), h.Number, h.Validators.Len())
		}
	}
}
