package index

import (
	"bytes"
	"errors"
	"fmt"
	"math"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/database"
)

// remove takes out the transactions of one block, in either layout. The results say which keys to
// delete, so they go last.
func (x txIndex) remove(height int64) error {
	out, postings := database.Piecemeal{DB: x.db}, newPostings(height, 0)
	var chunks [][]byte
	start, end := locator(height, 0), locator(height, math.MaxUint32)
	err := eachChunk(x.db, start, end, func(key []byte, results []*abci.TxResult) error {
		chunks = append(chunks, key)
		for _, result := range results {
			postings.add(result)
			hash := types.Tx(result.Tx).Hash()
			at, err := x.db.Get(hash)
			if err != nil {
				return err
			}
			if bytes.Equal(at, locator(height, result.Index)) {
				out.Delete(hash)
			}
		}
		return nil
	})
	if err != nil {
		return errors.Join(err, out.Flush())
	}
	for key := range postings.sorted() {
		out.Delete(key)
	}
	for _, key := range chunks {
		out.Delete(key)
	}
	return errors.Join(x.removeCometBFTs(height, &out), out.Flush())
}

func (x txIndex) removeCometBFTs(height int64, out *database.Piecemeal) error {
	atHeight := fmt.Sprintf("%s/%d/%d/", types.TxHeightKey, height, height)
	return eachWithPrefix(x.db, atHeight, func(heightKey, hash []byte) error {
		if _, isOurs := heightOfPostings(heightKey); isOurs {
			return nil
		}
		defer out.Delete(heightKey)
		result, err := x.get(hash)
		if err != nil || result == nil || result.Height != height {
			return err
		}
		defer out.Delete(hash)
		for _, event := range result.Result.Events {
			for _, attribute := range event.Attributes {
				prefix := fmt.Sprintf("%s.%s/%s/%d/%d$es$", event.Type, attribute.Key, attribute.Value, height,
					result.Index)
				err = errors.Join(err, eachWithPrefix(x.db, prefix, func(key, _ []byte) error {
					out.Delete(key)
					return nil
				}))
			}
		}
		return err
	})
}

func eachWithPrefix(db dbm.DB, prefix string, visit func(key, value []byte) error) error {
	return each(db, []byte(prefix), []byte(prefix+"\xff"), visit)
}

func each(db dbm.DB, start, end []byte, visit func(key, value []byte) error) error {
	entries, err := db.Iterator(start, end)
	if err != nil {
		return err
	}
	defer entries.Close()
	for ; entries.Valid(); entries.Next() {
		if err := visit(entries.Key(), entries.Value()); err != nil {
			return err
		}
	}
	return entries.Error()
}

// eachChunk visits the results between two locators, in the order of the chain.
func eachChunk(db dbm.DB, start, end []byte, visit func(key []byte, results []*abci.TxResult) error) error {
	return each(db, start, end, func(key, chunk []byte) error {
		if !isLocator(key) {
			return nil
		}
		results, err := resultsIn(chunk)
		if err != nil {
			return err
		}
		return visit(key, results)
	})
}
