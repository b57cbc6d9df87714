package index

import (
	"bytes"
	"math"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
)

// A resultReader loads transactions' results from either layout. It returns nil for one that is not there.
type resultReader struct {
	db dbm.DB
	// chunk is the last one read, which holds the results from first to last.
	chunk       []byte
	first, last Match
}

func (r *resultReader) load(match Match) (*abci.TxResult, error) {
	if match.hash != "" {
		return r.byHash([]byte(match.hash))
	}
	return r.byPosition(match)
}

// byHash does not trust what it finds, since a client may give any other key of the database as a hash.
func (r *resultReader) byHash(hash []byte) (*abci.TxResult, error) {
	if len(hash) != types.TxKeySize {
		return nil, nil
	}
	stored, err := r.db.Get(hash)
	if err != nil || stored == nil {
		return nil, err
	}
	result := new(abci.TxResult)
	if isLocator(stored) {
		height, index := located(stored)
		result, err = r.byPosition(Match{Height: height, Index: index})
	} else if result.Unmarshal(stored) != nil {
		result = nil
	}
	if result == nil || !bytes.Equal(types.Tx(result.Tx).Hash(), hash) {
		return nil, err
	}
	return result, nil
}

func (r *resultReader) byPosition(match Match) (*abci.TxResult, error) {
	if r.chunk == nil || match.compare(r.first) < 0 || match.compare(r.last) > 0 {
		if err := r.readChunk(match); err != nil || r.chunk == nil {
			return nil, err
		}
	}
	encoded, err := resultIn(r.chunk, int(match.Index))
	if err != nil || encoded == nil {
		return nil, err
	}
	result := new(abci.TxResult)
	return result, result.Unmarshal(encoded)
}

func (r *resultReader) readChunk(match Match) error {
	r.chunk = nil
	chunks, err := r.db.Iterator(locator(match.Height, match.Index), locator(match.Height, math.MaxUint32))
	if err != nil {
		return err
	}
	defer chunks.Close()
	for ; chunks.Valid(); chunks.Next() {
		if key := chunks.Key(); isLocator(key) {
			r.first = match
			r.last.Height, r.last.Index = located(key)
			r.chunk, err = unpack(chunks.Value())
			return err
		}
	}
	return chunks.Error()
}
