package index

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/state/txindex"
	txkv "github.com/cometbft/cometbft/state/txindex/kv"
	"github.com/cometbft/cometbft/types"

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
	batchBytes   = 256 << 10
	postingsMark = "/*"
)

func locator(height int64, index uint32) []byte {
	return binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint64(make([]byte, 1, locatorBytes), uint64(height)), index)
}

// isLocator cannot mistake a hash, which is longer, or a result, which never starts with a zero.
func isLocator(data []byte) bool { return len(data) == locatorBytes && data[0] == 0 }

type txIndex struct {
	*txkv.TxIndex
	db dbm.DB
}

func newTxIndex(db dbm.DB) txIndex { return txIndex{txkv.NewTxIndex(cometLayout{db}), db} }

// AddBatch indexes all the transactions of one block.
func (x txIndex) AddBatch(block *txindex.Batch) error {
	if len(block.Ops) == 0 {
		return nil
	}
	out := piecemeal{db: x.db}
	postings := newPostings(block.Ops[0].Height, len(block.Ops))
	var chunk wire.Writer
	for i, result := range block.Ops {
		at, hash := locator(result.Height, result.Index), types.Tx(result.Tx).Key()
		out.set(hash[:], at)
		postings.add(result)

		if len(chunk) == 0 {
			chunk.Int(int(result.Index))
		}
		size := result.Size()
		chunk.Int(size)
		chunk = append(chunk, make([]byte, size)...)
		if _, err := result.MarshalToSizedBuffer(chunk); err != nil {
			return errors.Join(err, out.flush())
		}
		if len(chunk) >= chunkBytes || i == len(block.Ops)-1 {
			out.set(at, bytes.Clone(chunk))
			chunk = chunk[:0]
		}
	}
	// These come last, so that a search never finds a transaction whose result is not there yet.
	for key, occurrences := range postings.lists {
		out.set([]byte(key), *occurrences)
	}
	return errors.Join(out.flush(), postings.refused)
}

// piecemeal writes in batches small enough for the database to reuse their memory.
type piecemeal struct {
	db    dbm.DB
	batch dbm.Batch
	bytes int
	err   error
}

func (p *piecemeal) set(key, value []byte) {
	if p.batch == nil {
		p.batch = p.db.NewBatch()
	}
	p.err = cmp.Or(p.err, p.batch.Set(key, value))
	if p.bytes += len(key) + len(value); p.bytes >= batchBytes {
		p.err = p.flush()
	}
}

func (p *piecemeal) flush() error {
	if p.batch != nil {
		p.err, p.batch, p.bytes = cmp.Or(p.err, p.batch.Write(), p.batch.Close()), nil, 0
	}
	return p.err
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
			case event.Type == "tx" && (attribute.Key == "hash" || attribute.Key == "height"):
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
