package consensus

import (
	"cmp"
	"crypto/sha256"

	"github.com/oortbft/oort/consensus/internal/bodies"
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/consensus/internal/sketch"
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

const (
	defaultSpareBytes = 128 << 10
	// freshBodyBytes bounds the bodies sent to one peer with a proposal although gossip is carrying them too.
	freshBodyBytes = 32 << 10
)

// sendProposal sends this validator's manifest, with the bodies that peers are unlikely to have. It goes
// as a sketch if its copies would take more than its transactions do, and the spare bytes.
func (v *voter) sendProposal(manifest []byte) {
	r := v.round
	own := r.store.Offer(sha256.Sum256(manifest), message.Proposal{Manifest: manifest})
	if v.noteProposal(v.h.self, own, own.Manifest); own.Invalid != nil {
		return
	}
	spare, peers := cmp.Or(v.config.SpareBytes, defaultSpareBytes), max(1, v.h.validators.Len()-1)
	cargo := v.load(own, min(freshBodyBytes, spare/peers))
	if len(manifest)*peers-cargo.txBytes <= spare {
		r.outbox.add(protocol.Everyone, message.Proposal{Manifest: manifest, Bodies: cargo.bodies})
	} else {
		v.sendSketch(own, cargo)
	}
	r.outbox.needsSync = true
}

// A cargo is what goes with a manifest.
type cargo struct {
	bodies [][]byte
	// spelt are the places of those bodies, and of all transactions that gossip does not carry.
	spelt   quorum.Set
	txBytes int
}

// load takes the bodies that gossip does not carry. It takes those that are too fresh to have spread if all
// of them fit, since a peer would otherwise wait for the rest.
func (v *voter) load(own *bodies.Proposal, freshRoom int) (c cargo) {
	txs := own.Manifest.Txs
	private, fresh := make([]bool, len(txs)), make([]bool, len(txs))
	for place, ref := range txs {
		_, _, spread, gossiped := v.Mempool.Lookup(ref.Hash)
		if private[place], fresh[place] = !gossiped, gossiped && !spread; fresh[place] {
			freshRoom -= len(ref.Hash) + ref.Size
		}
		c.txBytes += ref.Size
	}
	c.spelt = quorum.Where(len(txs), func(place int) bool { return private[place] || (fresh[place] && freshRoom >= 0) })
	room := limits.Answer
	for place := range c.spelt.Members() {
		body := v.round.store.Body(txs[place].Hash) // a restart may have lost it
		if len(body) == txs[place].Size && len(body) <= room && len(c.bodies) < message.MaxWantedBodies {
			c.bodies, room = append(c.bodies, body), room-len(body)
		}
	}
	return c
}

func (v *voter) sendSketch(own *bodies.Proposal, cargo cargo) {
	h, drawing := v.h, v.round.store.Draw(own)
	plain := message.Sketch{
		Hash: own.Hash, Outline: drawing.Outline(own.Hash, v.Mempool.Size()), Patch: drawing.Patch(quorum.Set{}, cargo.spelt), Bodies: cargo.bodies,
	}
	l := v.round.outbox.add(protocol.Everyone, plain)
	l.size += 2 * len(own.Manifest.LastCommit) // room for all of its signatures, with their places
	l.tailor = func(p *peer) message.Item {
		if !p.bodies.Lacks.Any(h.number) {
			return nil
		}
		signers, tailored := h.state.LastValidators.Validators, plain
		lacked := quorum.Where(len(signers), func(i int) bool { return p.bodies.Lacks.Has(signers[i].Address, h.number) })
		tailored.Patch = drawing.Patch(lacked, cargo.spelt)
		return tailored
	}
}

// noteLacks remembers the signatures that a peer asks for.
func (h *height) noteLacks(lacks *sketch.Lacks, places quorum.Set) {
	for i, signer := range h.state.LastValidators.Validators {
		if places.Has(i) {
			lacks.Note(signer.Address, h.number)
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
