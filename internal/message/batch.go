package message

import (
	"fmt"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
)

// MaxBatchItems is the most items in one Batch.
const MaxBatchItems = 4096

const (
	itemAgreement byte = iota + 1
	itemProposal
	itemVerdict
)

// A Batch is what one validator has to tell another about one height.
type Batch struct {
	Height  int64
	Session Session
	Items   []Item
}

// An Item is an Agreement, a Proposal or a Verdict.
type Item interface {
	// Size is at least the length of the item's encoding.
	Size() int
	encodeItem(w *wire.Writer)
}

// BatchOverhead is at least what a Batch adds to the sizes of its items.
const BatchOverhead = 32

// itemOverhead covers a kind byte and two lengths.
const itemOverhead = 12

// Agreement is a message of the ACS.
type Agreement []byte

// Size implements Item.
func (a Agreement) Size() int { return itemOverhead + len(a) }

func (a Agreement) encodeItem(w *wire.Writer) {
	w.Byte(itemAgreement)
	w.Bytes(a)
}

// A Proposal is the sender's encoded Manifest, with the bodies that peers are unlikely to have.
type Proposal struct {
	Manifest []byte
	Bodies   [][]byte
}

// Size implements Item.
func (p Proposal) Size() int {
	size := itemOverhead + len(p.Manifest)
	for _, body := range p.Bodies {
		size += 5 + len(body)
	}
	return size
}

func (p Proposal) encodeItem(w *wire.Writer) {
	w.Byte(itemProposal)
	w.Bytes(p.Manifest)
	writeList(w, p.Bodies)
}

// A Verdict says whether the evidence in a chosen proposal is valid, for validators that lack the
// history to tell.
type Verdict struct {
	Proposer int
	Valid    bool
}

// Size implements Item.
func (Verdict) Size() int { return itemOverhead }

func (v Verdict) encodeItem(w *wire.Writer) {
	w.Byte(itemVerdict)
	w.Int(v.Proposer)
	w.Bool(v.Valid)
}

func (b Batch) encode(w *wire.Writer) {
	w.Byte(kindBatch)
	w.Int64(b.Height)
	w.Fixed(b.Session[:])
	w.Int(len(b.Items))
	for _, item := range b.Items {
		item.encodeItem(w)
	}
}

func readBatch(r *wire.Reader) Batch {
	batch := Batch{Height: r.Int64(maxHeight), Session: readSession(r), Items: make([]Item, r.Count(MaxBatchItems, 2))}
	bodiesLeft := MaxWantedBodies // shared, so that many proposals cannot multiply the allocation
	for i := range batch.Items {
		switch kind := r.Byte(); kind {
		case itemAgreement:
			batch.Items[i] = Agreement(r.Bytes(anyLength))
		case itemProposal:
			proposal := Proposal{Manifest: r.Bytes(anyLength), Bodies: readList(r, bodiesLeft)}
			bodiesLeft -= len(proposal.Bodies)
			batch.Items[i] = proposal
		case itemVerdict:
			batch.Items[i] = Verdict{Proposer: r.Int(types.MaxVotesCount), Valid: r.Bool()}
		default:
			r.Fail(fmt.Sprintf("unknown kind of item %d", kind))
			return Batch{}
		}
	}
	return batch
}
