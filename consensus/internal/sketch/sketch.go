// Package sketch shortens a manifest for a validator that probably holds its transactions and the
// signatures of its last commit, and puts it together again. Each of those travels as a short ID: a few bytes
// of a hash that is salted with the manifest's own, so that nobody can prepare a collision.
//
// A result counts only if it has the manifest's hash. So nothing here bears on safety, and whatever goes
// wrong costs a request for the manifest in full.
package sketch

import (
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/bits"

	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
)

const (
	// signatureIDBytes is too long for a signer to find two precommits with one short ID while they matter.
	signatureIDBytes = 4
	absentID         = 0

	minTxIDBytes = 3
	maxTxIDBytes = 8
)

// A salt is a manifest's hash.
type salt message.Hash

func word(hash *message.Hash, i int) uint64 { return binary.LittleEndian.Uint64(hash[8*i:]) }

// mix is cheap, since a receiver goes through its whole mempool for each sketch. Its inputs are hashes already.
func (s *salt) mix(hash *message.Hash, extra uint64) uint64 {
	key := (*message.Hash)(s)
	high, low := bits.Mul64(word(hash, 0)^word(key, 0), word(hash, 1)^word(key, 1))
	high, low = bits.Mul64(high^low^word(key, 2), extra^word(key, 3))
	return high ^ low
}

// tx covers the gas, so that a receiver whose application states another misses just that transaction.
func (s *salt) tx(ref *message.TxRef) uint64 { return s.mix(&ref.Hash, uint64(ref.Gas)) }

func (s *salt) signature(hash *message.Hash) uint32 { return max(uint32(s.mix(hash, 0)), absentID+1) }

// term is a place's part in the sum that tells the right reading of the short IDs from a wrong one.
func term(place int, mixed uint64) uint64 { return mixed * uint64(2*place+1) }

// An Encoder is a sender's own manifest, ready to be sketched.
type Encoder struct {
	manifest   *message.Manifest
	head       []byte
	signatures [][]byte
}

// NewEncoder takes a manifest that this validator has made.
func NewEncoder(manifest *message.Manifest) Encoder {
	d := Encoder{manifest: manifest}
	if len(manifest.LastCommit) > 0 {
		d.head, d.signatures = message.SplitCommit(manifest.LastCommit)
	}
	return d
}

// Outline is the manifest with short IDs, long enough that few will fit two transactions of a mempool of this size.
func (d Encoder) Outline(hash message.Hash, poolSize int) []byte {
	s, txs, rest := salt(hash), d.manifest.Txs, *d.manifest
	rest.LastCommit, rest.Txs, rest.Awaited = d.head, nil, 0
	var w wire.Writer
	w.Bytes(rest.Encode())
	w.Int(len(d.signatures))
	for _, signature := range d.signatures {
		id := uint32(absentID)
		if signature != nil {
			hash := sha256.Sum256(signature)
			id = s.signature(&hash)
		}
		w = binary.LittleEndian.AppendUint32(w, id)
	}
	pairs := uint64(len(txs)) * uint64(min(max(poolSize, len(txs)), math.MaxInt32))
	width := max(minTxIDBytes, bits.Len64(pairs)/8+1)
	w.Int(width)
	w.Int(len(txs))
	var sum uint64
	for place := range txs {
		mixed := s.tx(&txs[place])
		sum, w = sum+term(place, mixed), binary.LittleEndian.AppendUint64(w, mixed)[:len(w)+width]
	}
	w.Uint(sum)
	w.Int(d.manifest.Awaited)
	return w
}

// Patch gives in full some places of the commit and of the transactions, and ignores those that do not exist.
func (d Encoder) Patch(signatures, txs quorum.Set) []byte {
	signatures = quorum.Where(len(d.signatures), func(i int) bool { return signatures.Has(i) && d.signatures[i] != nil })
	var w wire.Writer
	w.Int(signatures.Len())
	for place := range signatures.Members() {
		w.Int(place)
		w.Bytes(d.signatures[place])
	}
	for place := range txs.Members() {
		if place >= len(d.manifest.Txs) {
			break
		}
		w.Int(place)
		d.manifest.Txs[place].Write(&w)
	}
	return w
}
