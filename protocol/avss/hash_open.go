package avss

import (
	"bytes"
	"slices"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

const (
	openingBatchBytes = 64 << 10 // a message of openings is closed once it is this long
	openingHeader     = 10       // bounds the encoding of an ID
)

// opening is the reconstruction of one secret.
type opening struct {
	shares       []heldShare // kept even if they come before the commitment
	holders      quorum.Set
	checked      int         // how many of the shares have been compared with it
	good         []heldShare // those that match
	tickets      int         // in the good shares
	wanted, done bool
	secret       []byte
}

type heldShare struct {
	holder int
	share  []byte
}

func (o *opening) add(holder int, share []byte) {
	o.shares, o.holders = append(o.shares, heldShare{holder, share}), o.holders.With(holder)
}

func (o *opening) has(holder int, share []byte) bool {
	return o != nil &&
		slices.ContainsFunc(o.shares, func(s heldShare) bool {
			return s.holder == holder && bytes.Equal(s.share, share)
		})
}

func (h *hashSharing) Open(ids []ID) {
	self := h.party.Self()
	var batch wire.Writer
	for _, id := range ids {
		if !h.Shared().Has(id.Dealer) || id.Index < 0 || id.Index >= len(h.sizes) || h.opening(id).wanted {
			continue
		}
		if !h.accepts {
			h.accepts = true
			h.party.Send(protocol.Everyone, route.HashListening, nil)
		}
		o := h.opening(id)
		o.wanted = true
		// Those who echoed hold their shares already, and they are enough.
		if h.received.Has(id.Dealer) && h.matches(h.commitments.Value(id.Dealer), id, self, h.ownShare(id)) {
			o.add(self, h.ownShare(id))
			batch.Int(id.Dealer)
			batch.Int(id.Index)
			batch.Fixed(h.ownShare(id))
		}
		h.reconstruct(id, o)
		if len(batch) >= openingBatchBytes {
			h.opener.Send(protocol.Everyone, route.HashOpenings, batch)
			batch = nil
		}
	}
	if len(batch) > 0 {
		h.opener.Send(protocol.Everyone, route.HashOpenings, batch)
	}
}

func (h *hashSharing) Secret(id ID) ([]byte, bool) {
	if o := h.openings[id]; o != nil && o.done {
		return o.secret, true
	}
	return nil, false
}

func (h *hashSharing) opening(id ID) *opening {
	if h.openings[id] == nil {
		h.openings[id] = new(opening)
	}
	return h.openings[id]
}

// takeOpenings takes a batch whole or not at all. An honest holder's batches never overlap, and
// refusing those that do keeps a faulty one from getting many bytes accepted for one new share.
func (h *hashSharing) takeOpenings(holder int, body []byte) bool {
	var ids []ID
	shares := map[ID][]byte{}
	r := wire.NewReader(body)
	for r.Len() > 0 {
		id := ID{Dealer: r.Int(len(h.shares) - 1), Index: r.Int(len(h.sizes) - 1)}
		if shares[id] != nil {
			r.Fail("a share is given twice")
		}
		ids, shares[id] = append(ids, id), r.Fixed(h.shareBytes(holder))
	}
	if r.Err() != nil || len(ids) == 0 {
		return h.party.Reject(holder, protocol.Malformed)
	}
	known := func(id ID) bool { return h.openings[id] != nil && h.openings[id].holders.Has(holder) }
	if slices.ContainsFunc(ids, known) {
		if slices.ContainsFunc(ids, func(id ID) bool { return !h.openings[id].has(holder, shares[id]) }) {
			h.party.Reject(holder, protocol.Equivocation)
		}
		return false
	}
	for _, id := range ids {
		o := h.opening(id)
		o.add(holder, shares[id])
		h.reconstruct(id, o)
	}
	return true
}

func (h *hashSharing) reconstruct(id ID, o *opening) {
	if !o.wanted || o.done {
		return
	}
	commitment := h.commitments.Value(id.Dealer)
	for _, s := range o.shares[o.checked:] {
		if h.matches(commitment, id, s.holder, s.share) {
			o.good, o.tickets = append(o.good, s), o.tickets+h.tickets.Count(s.holder)
		} else {
			h.party.Reject(s.holder, protocol.BadShare)
		}
	}
	o.checked = len(o.shares)
	if o.tickets >= h.tickets.threshold {
		o.done, o.secret = true, h.uncover(id, commitment, h.interpolate(o.good))
	}
}

func (h *hashSharing) interpolate(shares []heldShare) []byte {
	slices.SortFunc(shares, func(a, b heldShare) int { return a.holder - b.holder })
	var xs []int
	var ys []scalar
	for _, s := range shares {
		for i := range min(h.tickets.Count(s.holder), h.tickets.threshold-len(xs)) {
			xs = append(xs, 1+h.tickets.first[s.holder]+i)
			ys = append(ys, decodeScalar(s.share[i*scalarBytes:][:scalarBytes]))
		}
	}
	return h.shamir.extend(xs, ys)
}

// uncover checks the whole commitment against a polynomial. If the committed shares lie on one
// polynomial, any holders give that one. If not, no holders give one that passes, and the secret
// is zero for everybody.
func (h *hashSharing) uncover(id ID, commitment, values []byte) []byte {
	for holder := range h.shares {
		if !h.matches(commitment, id, holder, h.shareIn(values, holder)) {
			h.party.Reject(id.Dealer, protocol.BadShare)
			return make([]byte, h.sizes[id.Index])
		}
	}
	end := h.offsets[id.Index+1]
	return h.mask(id, values, commitment[end-h.sizes[id.Index]:end])
}
