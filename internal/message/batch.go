package message

import (
	"crypto/sha256"
	"fmt"

	"github.com/oortbft/oort/internal/wire"
)

// MaxBatchItems is the most items in one Batch.
const MaxBatchItems = 4096

// Logs hold prevotes in this encoding, so that number must stay.
const (
	itemAgreement byte = iota + 1
	itemProposal
	itemSketch
	itemPrevote
	itemReturnedPrevote
)

// A Batch is what one validator has to tell another about one round of a height.
type Batch struct {
	Height  int64
	Session Session
	Round   int32
	Items   []Item
}

// An Item is an Agreement, a Proposal, a Sketch, a Prevote or a ReturnedPrevote.
type Item interface {
	// Size is at least the length of the item's encoding.
	Size() int
	encodeItem(w *wire.Writer)
}

// BatchOverhead is at least what a Batch adds to the sizes of its items.
const BatchOverhead = 40

// itemOverhead covers a kind byte and two lengths.
const itemOverhead = 12

// Agreement is a message of an ACS, or a claim: see protocol/rounds.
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
func (p Proposal) Size() int { return itemOverhead + len(p.Manifest) + listSize(p.Bodies) }

func listSize(list [][]byte) (size int) {
	for _, item := range list {
		size += 5 + len(item)
	}
	return size
}

func (p Proposal) encodeItem(w *wire.Writer) {
	w.Byte(itemProposal)
	w.Bytes(p.Manifest)
	writeList(w, p.Bodies)
}

// A Sketch is a Proposal that leaves out what the receiver probably holds. Its parts stay encoded
// until the receiver knows the height's limits.
type Sketch struct {
	// Hash is the manifest's.
	Hash           Hash
	Outline, Patch []byte
	Bodies         [][]byte
}

// Size implements Item.
func (s Sketch) Size() int {
	return 2*itemOverhead + len(s.Hash) + len(s.Outline) + len(s.Patch) + listSize(s.Bodies)
}

func (s Sketch) encodeItem(w *wire.Writer) {
	w.Byte(itemSketch)
	w.Fixed(s.Hash[:])
	w.Bytes(s.Outline)
	w.Bytes(s.Patch)
	writeList(w, s.Bodies)
}

// Proposes says whether an item is its sender's proposal, in either form.
func Proposes(item Item) bool {
	switch item.(type) {
	case Proposal, Sketch:
		return true
	}
	return false
}

// ManifestHash is that of a Proposal or a Sketch.
func ManifestHash(item Item) (hash Hash) {
	switch item := item.(type) {
	case Proposal:
		return sha256.Sum256(item.Manifest)
	case Sketch:
		return item.Hash
	}
	return hash
}

func (b Batch) encode(w *wire.Writer) {
	w.Byte(kindBatch)
	w.Int64(b.Height)
	w.Fixed(b.Session[:])
	w.Int(int(b.Round))
	w.Int(len(b.Items))
	for _, item := range b.Items {
		item.encodeItem(w)
	}
}

func readBatch(r *wire.Reader) Batch {
	batch := Batch{Height: r.Int64(maxHeight), Session: readSession(r), Round: readRound(r)}
	batch.Items = make([]Item, r.Count(MaxBatchItems, 2))
	bodiesLeft := MaxWantedBodies // shared, so that many proposals cannot multiply the allocation
	for i := range batch.Items {
		switch kind := r.Byte(); kind {
		case itemAgreement:
			batch.Items[i] = Agreement(r.Bytes(anyLength))
		case itemProposal:
			proposal := Proposal{Manifest: r.Bytes(anyLength), Bodies: readList(r, bodiesLeft)}
			bodiesLeft -= len(proposal.Bodies)
			batch.Items[i] = proposal
		case itemSketch:
			sketch := Sketch{Hash: r.Hash(), Outline: r.Bytes(anyLength), Patch: r.Bytes(anyLength)}
			sketch.Bodies = readList(r, bodiesLeft)
			bodiesLeft -= len(sketch.Bodies)
			batch.Items[i] = sketch
		case itemPrevote:
			batch.Items[i] = readPrevote(r)
		case itemReturnedPrevote:
			batch.Items[i] = ReturnedPrevote{readPrevote(r)}
		default:
			r.Fail(fmt.Sprintf("unknown kind of item %d", kind))
			return Batch{}
		}
	}
	return batch
}
