package index

import (
	"encoding/binary"
	"errors"
	"math"

	dbm "github.com/cometbft/cometbft-db"
	blockkv "github.com/cometbft/cometbft/state/indexer/block/kv"
	"github.com/cometbft/cometbft/types"
	"github.com/google/orderedcode"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/internal/wire"
)

// blockPrefix is CometBFT's, as is the form of heightKey.
const blockPrefix = "block_events"

func heightKey(height int64) []byte {
	key, _ := orderedcode.Append([]byte(blockPrefix), types.BlockHeightKey, height) // it knows both types
	return key
}

func eventKeysKey(height int64) []byte {
	return binary.BigEndian.AppendUint64([]byte(ownPrefix+"events"), uint64(height))
}

// blockIndex is CometBFT's, and lists the keys of each block's events so that they can be removed.
type blockIndex struct {
	*blockkv.BlockerIndexer
	db      dbm.DB
	writing int64
}

func newBlockIndex(db dbm.DB) *blockIndex {
	x := &blockIndex{db: db}
	listed := batchedBy{db, func() dbm.Batch { return &listingBatch{Batch: db.NewBatch(), height: x.writing} }}
	x.BlockerIndexer = blockkv.New(dbm.NewPrefixDB(listed, []byte(blockPrefix)))
	return x
}

// Index records the height even if it refuses the events.
func (x *blockIndex) Index(block types.EventDataNewBlockEvents) error {
	x.writing = block.Height
	if err := x.BlockerIndexer.Index(block); err != nil {
		return errors.Join(err, x.BlockerIndexer.Index(types.EventDataNewBlockEvents{Height: block.Height}))
	}
	return nil
}

// last returns 0 if no block is indexed.
func (x *blockIndex) last() (height int64, err error) {
	heights, err := x.db.ReverseIterator(heightKey(0), heightKey(math.MaxInt64))
	if err != nil {
		return 0, err
	}
	defer heights.Close()
	if !heights.Valid() {
		return 0, heights.Error()
	}
	var name string
	_, err = orderedcode.Parse(string(heights.Key()[len(blockPrefix):]), &name, &height)
	return height, err
}

// remove leaves the events of a block that CometBFT indexed. Searches pass over them, since they check the height.
func (x *blockIndex) remove(height int64) error {
	list, err := x.db.Get(eventKeysKey(height))
	if err != nil {
		return err
	}
	out := database.Piecemeal{DB: x.db}
	for keys := wire.NewReader(list); keys.Len() > 0 && keys.Err() == nil; {
		out.Delete(keys.Bytes(math.MaxInt))
	}
	out.Delete(eventKeysKey(height))
	out.Delete(heightKey(height))
	return out.Flush()
}

// batchedBy is a database with another kind of batch.
type batchedBy struct {
	dbm.DB
	newBatch func() dbm.Batch
}

func (b batchedBy) NewBatch() dbm.Batch { return b.newBatch() }

// A listingBatch adds a list of its keys, and does not wait for the disk.
type listingBatch struct {
	dbm.Batch
	height int64
	keys   wire.Writer
	count  int
}

func (l *listingBatch) Set(key, value []byte) error {
	l.keys.Bytes(key)
	l.count++
	return l.Batch.Set(key, value)
}

func (l *listingBatch) WriteSync() error {
	if l.count > 1 { // more than the height's own key
		if err := l.Batch.Set(eventKeysKey(l.height), l.keys); err != nil {
			return err
		}
	}
	return l.Write()
}
