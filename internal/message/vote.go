package message

import (
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
)

// Protobuf holds the years 1 to 9999, and CometBFT panics on a time outside them.
const (
	firstSecond = -62135596800
	lastSecond  = 253402300799
)

const (
	// MaxBlockIDBytes is the longest output of EncodeBlockID.
	MaxBlockIDBytes = 2*len(Hash{}) + 3

	stampBytes = 16
)

// MaxStampedBytes is the longest encoding of a StampedSignature.
var MaxStampedBytes = types.MaxSignatureSize + stampBytes

// A Prevote is the sender's own, in its batch's round.
type Prevote struct {
	BlockID   types.BlockID
	Signature StampedSignature
}

// Size implements Item.
func (p Prevote) Size() int {
	return itemOverhead + MaxBlockIDBytes + stampBytes + len(p.Signature.Signature)
}

func (p Prevote) encodeItem(w *wire.Writer) {
	w.Byte(itemPrevote)
	p.encode(w)
}

func (p Prevote) encode(w *wire.Writer) {
	writeBlockID(w, p.BlockID)
	p.Signature.encode(w)
}

func readPrevote(r *wire.Reader) Prevote {
	return Prevote{BlockID: readBlockID(r), Signature: readStampedSignature(r)}
}

// A ReturnedPrevote is the receiver's own, which another of its nodes may have sent.
type ReturnedPrevote struct{ Prevote }

func (p ReturnedPrevote) encodeItem(w *wire.Writer) {
	w.Byte(itemReturnedPrevote)
	p.encode(w)
}

// A StampedSignature is a vote's signature, with the time that it covers.
type StampedSignature struct {
	Timestamp time.Time
	Signature []byte
}

// Encode returns the form in which a polka carries the signature.
func (s StampedSignature) Encode() []byte {
	var w wire.Writer
	s.encode(&w)
	return w
}

// DecodeStampedSignature reads what Encode wrote.
func DecodeStampedSignature(data []byte) (StampedSignature, error) {
	r := wire.NewReader(data)
	s := readStampedSignature(r)
	return s, r.Finish()
}

func (s StampedSignature) encode(w *wire.Writer) {
	w.Int64(s.Timestamp.Unix() - firstSecond)
	w.Int(s.Timestamp.Nanosecond())
	w.Bytes(s.Signature)
}

func readStampedSignature(r *wire.Reader) StampedSignature {
	stamp := time.Unix(r.Int64(lastSecond-firstSecond)+firstSecond, r.Int64(int64(time.Second)-1)).UTC()
	return StampedSignature{stamp, readOwn(r, types.MaxSignatureSize)}
}

// WithoutExtension is a vote as evidence holds it: small, and the same whoever makes it.
func WithoutExtension(vote *types.Vote) *types.Vote {
	plain := vote.Copy()
	plain.Extension, plain.ExtensionSignature = nil, nil
	return plain
}
