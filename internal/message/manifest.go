package message

import (
	"math"
	"math/bits"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/wire"
)

// MaxProposalTxs is the most transactions that one proposal names.
const MaxProposalTxs = 1 << 17

// maxRefBytes is the longest encoding of a TxRef.
const maxRefBytes = 32 + 5 + 9

// A Manifest is a proposal without its transactions' bodies. Validators agree on manifests' hashes.
type Manifest struct {
	// History is the lowest height whose evidence the proposer can judge.
	History int64
	// LastCommit is the output of EncodeCommit, and empty at the first height.
	LastCommit []byte
	// Evidence is an EvidenceList in CometBFT's encoding.
	Evidence []byte
	// Alters says that the proposer's application has lately changed a list in PrepareProposal.
	Alters bool
	// Unlisted says that the application's list was past the proposer's share. Such a proposal cannot lead.
	Unlisted bool
	Txs      []TxRef
	// Awaited is the place, from 1, of the first transaction that is a reason to make a block, or 0.
	Awaited int
}

// A TxRef names a transaction.
type TxRef struct {
	Hash Hash
	Size int
	Gas  int64
}

// Write appends the reference's encoding.
func (t *TxRef) Write(w *wire.Writer) {
	w.Fixed(t.Hash[:])
	w.Int(t.Size)
	w.Int64(t.Gas)
}

// ReadTxRef reads what Write wrote.
func ReadTxRef(r *wire.Reader) TxRef {
	return TxRef{Hash: r.Hash(), Size: r.Int(types.MaxBlockSizeBytes), Gas: r.Int64(math.MaxInt64)}
}

// SizeInBlock adds protobuf's tag and length to a transaction's size.
func SizeInBlock(size int) int64 {
	return int64(1 + (bits.Len(uint(size)|1)+6)/7 + size)
}

// ManifestLimits are the bounds on a manifest's parts.
type ManifestLimits struct {
	// These are in bytes.
	LastCommit, Evidence, Txs int
	// Entries is the most transactions.
	Entries int
}

// MaxBytes is the longest encoding of a manifest within the limits.
func (l ManifestLimits) MaxBytes() int {
	return 48 + l.LastCommit + l.Evidence + l.Entries*maxRefBytes
}

// Encode returns the bytes whose hash stands for the proposal.
func (m Manifest) Encode() []byte {
	w := make(wire.Writer, 0, 48+len(m.LastCommit)+len(m.Evidence)+len(m.Txs)*36)
	w.Int64(m.History)
	w.Bytes(m.LastCommit)
	w.Bytes(m.Evidence)
	w.Bool(m.Alters)
	w.Bool(m.Unlisted)
	w.Int(len(m.Txs))
	for i := range m.Txs {
		m.Txs[i].Write(&w)
	}
	w.Int(m.Awaited)
	return w
}

// DecodeManifest reads a manifest and checks it against the limits.
func DecodeManifest(data []byte, limits ManifestLimits) (Manifest, error) {
	r := wire.NewReader(data)
	m := Manifest{
		History: r.Int64(maxHeight), LastCommit: r.Bytes(limits.LastCommit), Evidence: r.Bytes(limits.Evidence),
		Alters: r.Bool(), Unlisted: r.Bool(), Txs: make([]TxRef, r.Count(limits.Entries, len(Hash{})+2)),
	}
	room := limits.Txs
	for i := range m.Txs {
		m.Txs[i] = ReadTxRef(r)
		room -= m.Txs[i].Size
		if room < 0 {
			r.Fail("the transactions are larger than the proposer may propose")
			break
		}
	}
	m.Awaited = r.Int(len(m.Txs))
	if err := r.Finish(); err != nil {
		return Manifest{}, err
	}
	return m, nil
}
