package consensus

import (
	"cmp"
	"crypto/sha256"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/sketch"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

const (
	defaultSpareBytes = 128 << 10
	// What one peer is sent with a proposal, although gossip should bring it, stays within these bounds.
	minSpareBodyBytes = 1 << 10
	maxSpareBodyBytes = 32 << 10
	// refBytes is at least what a transaction takes in a patch and a list of bodies, besides its own bytes.
	refBytes = 56
)

// An offer is this validator's proposal, as it is sent. It goes as a sketch if the copies of its manifest
// would take more than its transactions do, and the spare bytes.
type offer struct {
	v        *voter
	own      *bodies.Proposal
	manifest []byte
	drawing  sketch.Drawing
	outline  []byte // nil if the manifest goes whole

	// spelt are the places of the transactions that every peer is sent.
	spelt     quorum.Set
	spareRoom int
	sources   [][]byte // by place, once a peer has needed them
}

// sendProposal sends this validator's manifest, with the bodies that peers are unlikely to have.
func (v *voter) sendProposal(manifest []byte) {
	r := v.round
	own := r.store.Offer(sha256.Sum256(manifest), message.Proposal{Manifest: manifest})
	if v.noteProposal(v.h.self, own, own.Manifest); own.Invalid != nil {
		return
	}
	spare, peers := cmp.Or(v.config.SpareBytes, defaultSpareBytes), max(1, v.h.validators.Len()-1)
	o := &offer{v: v, own: own, manifest: manifest, spareRoom: min(max(spare/peers, minSpareBodyBytes), maxSpareBodyBytes)}
	txBytes := 0
	private, fresh := make([]bool, len(own.Manifest.Txs)), make([]bool, len(own.Manifest.Txs))
	for place, ref := range own.Manifest.Txs {
		_, _, spread, gossiped := v.Mempool.Lookup(ref.Hash)
		private[place], fresh[place], txBytes = !gossiped, gossiped && !spread, txBytes+ref.Size
	}
	o.spelt = quorum.Where(len(private), func(place int) bool { return private[place] }).Union(o.ifAllFit(func(place int) bool { return fresh[place] }))
	if len(manifest)*peers-txBytes > spare {
		o.drawing = r.store.Draw(own)
		o.outline = o.drawing.Outline(own.Hash, v.Mempool.Size())
	}
	r.outbox.add(protocol.Everyone, o.item(quorum.Set{}, o.spelt)).tailor = o.tailor
	r.outbox.needsSync = true
}

// ifAllFit returns some places if the spare room has space for all of them. A peer would otherwise wait for the rest.
func (o *offer) ifAllFit(wanted func(place int) bool) quorum.Set {
	txs, room := o.own.Manifest.Txs, o.spareRoom
	for place := range txs {
		if wanted(place) {
			if room -= refBytes + txs[place].Size; room < 0 {
				return quorum.Set{}
			}
		}
	}
	return quorum.Where(len(txs), wanted)
}

func (o *offer) item(signatures, txs quorum.Set) message.Item {
	var attached [][]byte
	room := limits.Answer
	for place := range txs.Members() {
		ref := o.own.Manifest.Txs[place]
		body := o.v.round.store.Body(ref.Hash) // a restart may have lost it
		if len(body) == ref.Size && len(body) <= room && len(attached) < message.MaxWantedBodies {
			attached, room = append(attached, body), room-len(body)
		}
	}
	if o.outline == nil {
		return message.Proposal{Manifest: o.manifest, Bodies: attached}
	}
	return message.Sketch{Hash: o.own.Hash, Outline: o.outline, Patch: o.drawing.Patch(signatures, txs), Bodies: attached}
}

// tailor adds what a peer is likely to lack, going by what it has asked for lately.
func (o *offer) tailor(p *peer) message.Item {
	h, lacks := o.v.h, &p.bodies.Lacks
	var signatures, txs quorum.Set
	if signers := h.state.LastValidators.Validators; o.outline != nil && lacks.Signatures.Any(h.number) {
		signatures = quorum.Where(len(signers), func(i int) bool { return lacks.Signatures.Has(signers[i].Address, h.number) })
	}
	if lacks.Txs.Any(h.number) {
		for _, ref := range o.own.Manifest.Txs[len(o.sources):] {
			o.sources = append(o.sources, o.v.sourceOf(ref.Hash))
		}
		txs = o.ifAllFit(func(place int) bool { return !o.spelt.Has(place) && lacks.Txs.Has(o.sources[place], h.number) })
	}
	if signatures.IsEmpty() && txs.IsEmpty() {
		return nil
	}
	return o.item(signatures, txs.Union(o.spelt))
}

// sourceOf is the validator that gossiped a pending transaction here. All others count as one, nil.
func (v *voter) sourceOf(tx types.TxKey) []byte {
	if pool, knows := v.Mempool.(interface{ Sender(types.TxKey) []byte }); knows {
		if sender := pool.Sender(tx); v.h.addresses[string(sender)] {
			return sender
		}
	}
	return nil
}

// noteLacks remembers the sources of what a peer asks for.
func (v *voter) noteLacks(p *peer, request message.Message) {
	h, own := v.h, v.round.sent[v.h.self]
	noteTx := func(tx types.TxKey) {
		if _, _, _, gossiped := v.Mempool.Lookup(tx); gossiped {
			p.bodies.Lacks.Txs.Note(v.sourceOf(tx), h.number, h.validators.Len())
		}
	}
	switch want := request.(type) {
	case message.WantBodies:
		for _, hash := range want.Hashes[:min(len(want.Hashes), maxSpareBodyBytes/refBytes)] {
			noteTx(hash)
		}
	case message.WantPatch:
		if own == nil || own.Manifest == nil || own.Hash != want.Hash {
			return
		}
		for i, signer := range h.state.LastValidators.Validators {
			if want.Signatures.Has(i) {
				p.bodies.Lacks.Signatures.Note(signer.Address, h.number, h.validators.Len())
			}
		}
		if want.Txs.Len() <= maxSpareBodyBytes/refBytes && want.Txs.Limit() <= len(own.Manifest.Txs) {
			for place := range want.Txs.Members() {
				noteTx(own.Manifest.Txs[place].Hash)
			}
		}
	}
}

// stock is what this validator can fill others' sketches from.
func (v *voter) stock() *sketch.Stock {
	pool, _ := v.Mempool.(sketch.Lister)
	if v.h.last == nil {
		return sketch.NewStock(pool, nil)
	}
	return sketch.NewStock(pool, v.h.last.Extended.ExtendedSignatures)
}
