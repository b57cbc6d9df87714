package index

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strconv"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/state/txindex"
	txkv "github.com/cometbft/cometbft/state/txindex/kv"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/internal/wire"
)

// CometBFT's transaction index writes a key for every attribute of every transaction, and each whole
// result under a random key, where compaction moves it again and again. This one writes:
//
//	hash                       a locator: a zero byte, the height and the index
//	locator of a chunk's last  the chunk's first index, then its results, each with its length
//	type.key/value/height/*    the index and the event's number, for each occurrence in that block
//
// CometBFT's own search then runs on a view that shows these in its layout. Entries that CometBFT
// wrote show through unchanged.

const (
	locatorBytes = 1 + 8 + 4
	chunkBytes   = 16 << 10
	postingsMark = "/*"
)

func locator(height int64, index uint32) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(make([]byte, 1, locatorBytes), uint64(height)), index)
}

func located(locator []byte) (height int64, index uint32) {
	return int64(binary.BigEndian.Uint64(locator[1:])), binary.BigEndian.Uint32(locator[9:])
}

// isLocator cannot mistake a hash, which is longer, or a result, which never starts with a zero.
func isLocator(data []byte) bool { return len(data) == locatorBytes && data[0] == 0 }

type txIndex struct {
	*txkv.TxIndex
	db dbm.DB
}

func newTxIndex(db dbm.DB) txIndex { return txIndex{txkv.NewTxIndex(cometLayout{db}), db} }

// AddBatch indexes all the transactions of one block.
func (x txIndex) AddBatch(block *txindex.Batch) error { return x.add(block, false) }

// add looks a hash up only for a failure, unless the block is not the latest.
func (x txIndex) add(block *txindex.Batch, again bool) error {
	if len(block.Ops) == 0 {
		return nil
	}
	out := database.Piecemeal{DB: x.db}
	postings := newPostings(block.Ops[0].Height, len(block.Ops))
	var chunk wire.Writer
	var succeeded map[types.TxKey]bool // in this block, whose results cannot be read yet
	if slices.ContainsFunc(block.Ops, func(result *abci.TxResult) bool { return result.Result.IsErr() }) {
		succeeded = map[types.TxKey]bool{}
	}
	for i, result := range block.Ops {
		at, hash := locator(result.Height, result.Index), types.Tx(result.Tx).Key()
		ok := result.Result.IsOK()
		if (ok || !succeeded[hash]) && ((ok && !again) || !x.outranked(hash[:], result)) {
			out.Set(hash[:], at)
		}
		if ok && succeeded != nil {
			succeeded[hash] = true
		}
		postings.add(result)

		if len(chunk) == 0 {
			chunk.Int(int(result.Index))
		}
		size := result.Size()
		chunk.Int(size)
		chunk = append(chunk, make([]byte, size)...)
		if _, err := result.MarshalToSizedBuffer(chunk); err != nil {
			return errors.Join(err, out.Flush())
		}
		if len(chunk) >= chunkBytes || i == len(block.Ops)-1 {
			out.Set(at, bytes.Clone(chunk))
			chunk = chunk[:0]
		}
	}
	// These come last, so that a search never finds a transaction whose result is not there yet.
	for key, occurrences := range postings.lists {
		out.Set([]byte(key), *occurrences)
	}
	return errors.Join(out.Flush(), postings.refused)
}

// outranked says whether a hash is to go on naming another run of its transaction: a success comes
// before a failure, and otherwise the later run does.
func (x txIndex) outranked(hash []byte, result *abci.TxResult) bool {
	other, err := x.Get(hash)
	if err != nil || other == nil {
		return false
	}
	if other.Result.IsOK() != result.Result.IsOK() {
		return other.Result.IsOK()
	}
	return other.Height > result.Height
}

func isReserved(event abci.Event, attribute abci.EventAttribute) bool {
	return event.Type == "tx" && (attribute.Key == "hash" || attribute.Key == "height")
}

// postings are where each attribute's value occurs in one block.
type postings struct {
	height  string
	lists   map[string]*wire.Writer
	key     []byte
	refused error
}

func newPostings(height int64, txs int) *postings {
	return &postings{height: strconv.FormatInt(height, 10), lists: make(map[string]*wire.Writer, txs)}
}

// add numbers events from 1, as CometBFT keeps 0 for the height. A search that names several
// attributes matches those of one event.
func (p *postings) add(result *abci.TxResult) {
	p.note("tx", "height", p.height, result.Index, 0)
	for i, event := range result.Result.Events {
		for _, attribute := range event.Attributes {
			switch {
			case !attribute.Index || event.Type == "" || attribute.Key == "":
			case isReserved(event, attribute):
				p.refused = fmt.Errorf("the attribute tx.%s is reserved, and was not indexed: rename it", attribute.Key)
			default:
				p.note(event.Type, attribute.Key, attribute.Value, result.Index, i+1)
			}
		}
	}
}

func (p *postings) note(eventType, key, value string, index uint32, event int) {
	p.key = p.key[:0]
	for _, part := range [...]string{eventType, ".", key, "/", value, "/", p.height, postingsMark} {
		p.key = append(p.key, part...)
	}
	list := p.lists[string(p.key)]
	if list == nil {
		list = new(wire.Writer)
		p.lists[string(p.key)] = list
	}
	list.Int(int(index))
	list.Int(event)
}

// heightOfPostings returns false for any other key.
func heightOfPostings(key []byte) (int64, bool) {
	rest, marked := bytes.CutSuffix(key, []byte(postingsMark))
	height, err := strconv.ParseInt(string(rest[bytes.LastIndexByte(rest, '/')+1:]), 10, 64)
	return height, marked && err == nil
}
