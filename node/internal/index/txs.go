package index

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"slices"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/database"
)

// CometBFT's transaction index writes a key for every attribute of every transaction, and each whole
// result under a random key, where compaction moves it again and again. This one writes:
//
//	hash                       a locator: a zero byte, the height and the index
//	locator of a chunk's last  a chunk of results
//	type.key/value/height/*    the index and the event's number, for each occurrence in that block
//
// What CometBFT wrote before stays as it is, and searches read both layouts.

const locatorBytes = 1 + 8 + 4

func locator(height int64, index uint32) []byte {
	key := binary.BigEndian.AppendUint64(make([]byte, 1, locatorBytes), uint64(height))
	return binary.BigEndian.AppendUint32(key, index)
}

func located(locator []byte) (height int64, index uint32) {
	return int64(binary.BigEndian.Uint64(locator[1:])), binary.BigEndian.Uint32(locator[9:])
}

// isLocator cannot mistake a hash, which is longer, or a result, which never starts with a zero.
// The shortest key that CometBFT writes for an attribute has the same length, and is told by its end.
func isLocator(data []byte) bool {
	return len(data) == locatorBytes && data[0] == 0 && string(data[8:12]) != "$es$"
}

// A txIndex reuses what it has written from, so its database must copy that, as all of database.Open do.
type txIndex struct{ db dbm.DB }

func (x txIndex) get(hash []byte) (*abci.TxResult, error) {
	return (&resultReader{db: x.db}).byHash(hash)
}

// add indexes all the transactions of one block, and reports any attribute that it leaves out. It writes the results
// first, so that a search never finds a transaction whose result is not there yet.
func (x txIndex) add(results []*abci.TxResult, again bool) (refused, err error) {
	if len(results) == 0 {
		return nil, nil
	}
	out, postings := database.Piecemeal{DB: x.db}, newPostings(results[0].Height, len(results))
	hashes := make([]hashAt, len(results))
	var chunk chunkWriter
	for i, result := range results {
		hashes[i] = hashAt{types.Tx(result.Tx).Key(), i}
		postings.add(result)
		if err := chunk.add(result); err != nil {
			return nil, errors.Join(err, out.Flush())
		}
		if chunk.full() || i == len(results)-1 {
			out.Set(locator(result.Height, result.Index), chunk.finish())
		}
	}
	x.writeHashes(&out, hashes, results, again)
	for key, occurrences := range postings.sorted() {
		if !isForeign(key) {
			out.Set(key, occurrences)
		}
	}
	return postings.refused, out.Flush()
}

// isForeign says that a key of postings could pass for a locator, or for a key of the blocks' index or of this
// package's own. Each has a NUL before any slash, and no query can name such a tag.
func isForeign(key []byte) bool {
	tag, _, _ := bytes.Cut(key, []byte("/"))
	return bytes.IndexByte(tag, 0) >= 0
}

// A hashAt is a transaction's hash and its place in a block.
type hashAt struct {
	hash  types.TxKey
	place int
}

// writeHashes goes in the order of the keys, in which a database takes them much faster. It looks a
// hash up only for a failure, unless the block is not the latest.
func (x txIndex) writeHashes(out *database.Piecemeal, hashes []hashAt, results []*abci.TxResult, again bool) {
	slices.SortFunc(hashes, func(a, b hashAt) int {
		if order := cmp.Compare(binary.BigEndian.Uint64(a.hash[:]), binary.BigEndian.Uint64(b.hash[:])); order != 0 {
			return order
		}
		return cmp.Or(bytes.Compare(a.hash[:], b.hash[:]), cmp.Compare(a.place, b.place))
	})
	var best *abci.TxResult // among this block's runs of one transaction
	for i := range hashes {
		if result := results[hashes[i].place]; best == nil || result.Result.IsOK() || best.Result.IsErr() {
			best = result
		}
		if i+1 < len(hashes) && hashes[i+1].hash == hashes[i].hash {
			continue
		}
		if hash := hashes[i].hash[:]; (best.Result.IsOK() && !again) || !x.outranked(hash, best) {
			out.Set(hash, locator(best.Height, best.Index))
		}
		best = nil
	}
}

// outranked says whether a hash is to go on naming another run of its transaction: a success comes
// before a failure, and otherwise the later run does.
func (x txIndex) outranked(hash []byte, result *abci.TxResult) bool {
	other, err := x.get(hash)
	if err != nil || other == nil {
		return false
	}
	if other.Result.IsOK() != result.Result.IsOK() {
		return other.Result.IsOK()
	}
	return other.Height > result.Height
}
