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
	shares        [][]byte // by holder, kept even if they come before the commitment
	checked, good quorum.Set
	wanted, done  bool
	secret        []byte
}

func (h *hashSharing) Open(ids []ID) {
	self := h.party.Self()
	var batch wire.Writer
	for _, id := range ids {
		if !h.Shared().Has(id.Dealer) || id.Index < 0 || id.Index >= len(h.sizes) || h.opening(id).wanted {
			continue
		}
		o := h.opening(id)
		o.wanted = true
		// Those who echoed hold their shares already, and they are enough.
		if h.received.Has(id.Dealer) && h.matches(h.commitments.Value(id.Dealer), id, self, h.ownShare(id)) {
			o.shares[self] = h.ownShare(id)
			batch.Int(id.Dealer)
			batch.Int(id.Index)
			batch.Fixed(o.shares[self])
		}
		h.reconstruct(id, o)
		if len(batch) >= openingBatchBytes {
			h.party.Send(protocol.Everyone, route.HashOpenings, batch)
			batch = nil
		}
	}
	if len(batch) > 0 {
		h.party.Send(protocol.Everyone, route.HashOpenings, batch)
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
		h.openings[id] = &opening{shares: make([][]byte, len(h.shares))}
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
	known := func(id ID) bool { return h.openings[id] != nil && h.openings[id].shares[holder] != nil }
	if slices.ContainsFunc(ids, known) {
		differs := func(id ID) bool { return !known(id) || !bytes.Equal(h.openings[id].shares[holder], shares[id]) }
		if slices.ContainsFunc(ids, differs) {
			h.party.Reject(holder, protocol.Equivocation)
		}
		return false
	}
	for _, id := range ids {
		o := h.opening(id)
		o.shares[holder] = shares[id]
		h.reconstruct(id, o)
	}
	return true
}

func (h *hashSharing) reconstruct(id ID, o *opening) {
	if !o.wanted || o.done {
		return
	}
	commitment, tickets := h.commitments.Value(id.Dealer), 0
	for holder, share := range o.shares {
		if share != nil && !o.checked.Has(holder) {
			o.checked = o.checked.With(holder)
			if h.matches(commitment, id, holder, share) {
				o.good = o.good.With(holder)
			} else {
				h.party.Reject(holder, protocol.BadShare)
			}
		}
		if o.good.Has(holder) {
			tickets += h.tickets.Count(holder)
		}
	}
	if tickets >= h.tickets.threshold {
		o.done, o.secret = true, h.uncover(id, commitment, h.interpolate(o))
	}
}

func (h *hashSharing) interpolate(o *opening) []byte {
	var xs []int
	var ys []scalar
	for holder := range o.good.Members() {
		for i := range min(h.tickets.Count(holder), h.tickets.threshold-len(xs)) {
			xs = append(xs, 1+h.tickets.first[holder]+i)
			ys = append(ys, decodeScalar(o.shares[holder][i*scalarBytes:][:scalarBytes]))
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
