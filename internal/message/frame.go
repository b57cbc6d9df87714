// Package message is the encoding of all that consensus engines send each other. A frame is a kind
// byte and one message. link.WireVersion covers it. Decoded messages share memory with their input.
package message

import (
	"fmt"
	"math"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
)

// Limits on what a message may hold.
const (
	MaxWantedBodies = 16384
	MaxWantedBlocks = 64
	MaxShownHash    = 64 // an application's hash may be any length; a Status shows this much

	maxHeight = math.MaxInt64 / 2
	anyLength = math.MaxInt // bounded by the frame
)

const (
	kindStatus byte = iota + 1
	kindBatch
	kindPrecommit
	kindWantBodies
	kindBodies
	kindWantBlocks
	kindBlocks
	kindWantPatch
)

// A Hash is the SHA-256 of a transaction or a manifest.
type Hash = [32]byte

// A Message is one of this package's frame types.
type Message interface {
	encode(w *wire.Writer)
}

// Encode makes a frame.
func Encode(m Message) []byte {
	w := make(wire.Writer, 0, 256)
	m.encode(&w)
	return w
}

// Decode reads a frame.
func Decode(frame []byte) (Message, error) {
	r := wire.NewReader(frame)
	var m Message
	switch kind := r.Byte(); kind {
	case kindStatus:
		m = Status{
			Height: r.Int64(maxHeight), Base: r.Int64(maxHeight), Session: readSession(r),
			Round: readRound(r), GivenUp: readRound(r), Stored: r.Bool(),
			AppHash: r.Bytes(MaxShownHash), ResultsHash: r.Bytes(MaxShownHash),
		}
	case kindBatch:
		m = readBatch(r)
	case kindPrecommit:
		m = readPrecommit(r)
	case kindWantBodies:
		want := WantBodies{Height: r.Int64(maxHeight), Room: r.Int(anyLength), Block: r.Bool()}
		want.Hashes = make([]Hash, r.Count(MaxWantedBodies, len(Hash{})))
		for i := range want.Hashes {
			want.Hashes[i] = r.Hash()
		}
		m = want
	case kindWantPatch:
		m = WantPatch{
			Height: r.Int64(maxHeight), Hash: r.Hash(),
			Signatures: readSet(r, types.MaxVotesCount), Txs: readSet(r, MaxProposalTxs),
		}
	case kindBodies:
		m = Bodies{Bodies: readList(r, MaxWantedBodies)}
	case kindWantBlocks:
		m = WantBlocks{From: r.Int64(maxHeight), Count: r.Int(MaxWantedBlocks), Room: r.Int(anyLength), CommitsOnly: r.Bool()}
	case kindBlocks:
		blocks := Blocks{Base: r.Int64(maxHeight), Oversize: r.Bool()}
		blocks.Blocks = make([]Committed, r.Count(MaxWantedBlocks, 2))
		for i := range blocks.Blocks {
			blocks.Blocks[i] = Committed{Block: r.Bytes(anyLength), Commit: r.Bytes(anyLength)}
		}
		m = blocks
	default:
		r.Fail(fmt.Sprintf("unknown kind of frame %d", kind))
	}
	if err := r.Finish(); err != nil {
		return nil, err
	}
	return m, nil
}

// A Session is the start of the digest that names a height's protocol instance.
type Session [16]byte

func readSession(r *wire.Reader) (session Session) {
	copy(session[:], r.Fixed(len(session)))
	return session
}

// Status says which height and round the sender is deciding, and so what it has room for.
type Status struct {
	Height int64
	// Base is the lowest block that the sender can serve.
	Base    int64
	Session Session
	// Round is the latest whose messages it takes, and GivenUp how many rounds it has given up.
	Round, GivenUp int32
	// Stored says that the height is decided, and that the sender serves its block while executing it.
	Stored bool
	// AppHash and ResultsHash only explain a difference of sessions to the operator.
	AppHash, ResultsHash []byte
}

func (s Status) encode(w *wire.Writer) {
	w.Byte(kindStatus)
	w.Int64(s.Height)
	w.Int64(s.Base)
	w.Fixed(s.Session[:])
	w.Int(int(s.Round))
	w.Int(int(s.GivenUp))
	w.Bool(s.Stored)
	w.Bytes(s.AppHash)
	w.Bytes(s.ResultsHash)
}

// WantBodies asks for a height's transactions and manifests. It gets exactly one Bodies in answer.
type WantBodies struct {
	Height int64
	// Room is the longest body that the asker can take.
	Room int
	// Block asks instead for blocks that have been voted on, by the hash of their parts.
	Block  bool
	Hashes []Hash
}

func (want WantBodies) encode(w *wire.Writer) {
	w.Byte(kindWantBodies)
	w.Int64(want.Height)
	w.Int(want.Room)
	w.Bool(want.Block)
	w.Int(len(want.Hashes))
	for _, hash := range want.Hashes {
		w.Fixed(hash[:])
	}
}

// WantPatch asks the sender of a Sketch for some places of its manifest. It gets exactly one Bodies in
// answer: the patch, and then any of the transactions that it names.
type WantPatch struct {
	Height          int64
	Hash            Hash
	Signatures, Txs quorum.Set
}

func (want WantPatch) encode(w *wire.Writer) {
	w.Byte(kindWantPatch)
	w.Int64(want.Height)
	w.Fixed(want.Hash[:])
	w.Bytes(want.Signatures.Bytes())
	w.Bytes(want.Txs.Bytes())
}

// WantedHeight is the height that a WantBodies or a WantPatch is for. It does not decode the rest of the frame.
func WantedHeight(frame []byte) (height int64, ok bool) {
	r := wire.NewReader(frame)
	kind, height := r.Byte(), r.Int64(maxHeight)
	return height, r.Err() == nil && (kind == kindWantBodies || kind == kindWantPatch)
}

// Bodies holds those of the wanted bodies that the sender has and that fit.
type Bodies struct{ Bodies [][]byte }

func (b Bodies) encode(w *wire.Writer) {
	w.Byte(kindBodies)
	writeList(w, b.Bodies)
}

// WantBlocks asks for consecutive blocks. It gets exactly one Blocks in answer.
type WantBlocks struct {
	From  int64
	Count int
	// Room is the most bytes of blocks and commits that the asker can take.
	Room        int
	CommitsOnly bool
}

func (want WantBlocks) encode(w *wire.Writer) {
	w.Byte(kindWantBlocks)
	w.Int64(want.From)
	w.Int(want.Count)
	w.Int(want.Room)
	w.Bool(want.CommitsOnly)
}

// IsWantBlocks tells a request for blocks without decoding it.
func IsWantBlocks(frame []byte) bool { return len(frame) > 0 && frame[0] == kindWantBlocks }

// Blocks holds a prefix of the wanted blocks: at least one, unless they lie below Base.
type Blocks struct {
	Base int64
	// Oversize says that the first block is past the asker's room. Its commit comes alone, without extensions.
	Oversize bool
	Blocks   []Committed
}

// Committed is a block in CometBFT's encoding with the output of EncodeCommit. Both stay encoded
// until the receiver knows that height's validators.
type Committed struct{ Block, Commit []byte }

func (b Blocks) encode(w *wire.Writer) {
	w.Byte(kindBlocks)
	w.Int64(b.Base)
	w.Bool(b.Oversize)
	w.Int(len(b.Blocks))
	for _, committed := range b.Blocks {
		w.Bytes(committed.Block)
		w.Bytes(committed.Commit)
	}
}

func readSet(r *wire.Reader, limit int) quorum.Set {
	set, ok := quorum.ParseSet(r.Bytes(anyLength), limit)
	if !ok {
		r.Fail("bad set")
	}
	return set
}

func writeList(w *wire.Writer, list [][]byte) {
	w.Int(len(list))
	for _, item := range list {
		w.Bytes(item)
	}
}

func readList(r *wire.Reader, limit int) [][]byte {
	list := make([][]byte, r.Count(limit, 1))
	for i := range list {
		list[i] = r.Bytes(anyLength)
	}
	return list
}
