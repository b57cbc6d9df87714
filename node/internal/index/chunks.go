package index

import (
	"bytes"
	"math"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/golang/snappy"

	"github.com/oortbft/oort/internal/wire"
)

// A chunk is the index of its first result, and then results in a row, each with its length. It is
// stored compressed, behind packedMark, so that the database logs, buffers and merges fewer bytes.
// Data formats 1 and 2 stored it as it is.

const chunkBytes = 16 << 10

// packedMark is a varint that is longer than it need be, with which no chunk starts.
const packedMark = "\x80\x00"

type chunkWriter struct {
	plain  wire.Writer
	packed []byte
}

func (w *chunkWriter) add(result *abci.TxResult) error {
	if len(w.plain) == 0 {
		w.plain.Int(int(result.Index))
	}
	size := result.Size()
	w.plain.Int(size)
	w.plain = slices.Grow(w.plain, size)[:len(w.plain)+size]
	_, err := result.MarshalToSizedBuffer(w.plain)
	return err
}

func (w *chunkWriter) full() bool { return len(w.plain) >= chunkBytes }

// finish returns what to store, which is valid until the next chunk is finished.
func (w *chunkWriter) finish() []byte {
	w.packed = slices.Grow(append(w.packed[:0], packedMark...), snappy.MaxEncodedLen(len(w.plain)))
	size := len(snappy.Encode(w.packed[len(packedMark):cap(w.packed)], w.plain))
	w.plain = w.plain[:0]
	return w.packed[:len(packedMark)+size]
}

// unpack returns the chunk in a stored value.
func unpack(stored []byte) ([]byte, error) {
	if packed, isPacked := bytes.CutPrefix(stored, []byte(packedMark)); isPacked {
		return snappy.Decode(nil, packed)
	}
	return stored, nil
}

func resultIn(chunk []byte, index int) (result []byte, err error) {
	r := wire.NewReader(chunk)
	for at := r.Int(math.MaxInt32); at <= index && r.Err() == nil; at++ {
		result = r.Bytes(math.MaxInt)
	}
	return result, r.Err()
}

func resultsIn(stored []byte) (results []*abci.TxResult, err error) {
	chunk, err := unpack(stored)
	if err != nil {
		return nil, err
	}
	r := wire.NewReader(chunk)
	for r.Uint(); r.Len() > 0 && r.Err() == nil; {
		result := new(abci.TxResult)
		if err := result.Unmarshal(r.Bytes(math.MaxInt)); err != nil {
			return nil, err
		}
		results = append(results, result)
	}
	return results, r.Err()
}
