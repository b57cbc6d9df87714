package database

import (
	"bytes"
	"encoding/binary"
	"errors"

	"github.com/cockroachdb/pebble"
	"github.com/cockroachdb/pebble/bloom"
	"github.com/cockroachdb/pebble/vfs"
	golog "github.com/ipfs/go-log/v2"

	"github.com/oortbft/oort/internal/openfiles"
)

var log = golog.Logger("store")

// InMemory is the path of a database that lasts until it is closed.
const InMemory = ""

// Every flush overlaps all that is stored, so merging many at a time saves most of the rewriting. But a
// read looks into each that is not merged yet.
const (
	unmergedIfMostlyRead    = 16
	unmergedIfMostlyWritten = 32
)

// OpenPebble opens or makes a Pebble database that is read as much as written, with memory as for Open.
func OpenPebble(path string, bufferBytes int) (*pebble.DB, error) {
	return openPebble(path, bufferBytes, unmergedIfMostlyRead)
}

func openPebble(path string, bufferBytes, unmerged int) (*pebble.DB, error) {
	// Pebble charges its write buffers, of which there may be two, to the cache.
	cache := pebble.NewCache(3 * int64(bufferBytes))
	defer cache.Unref()
	// Pebble's own table cache keeps at least 64 files open.
	files := openfiles.ForDatabase()
	tables := pebble.NewTableCache(cache, max(1, files/64), files)
	defer func() { _ = tables.Unref() }() // the database has its own reference
	// A read or a compaction opens one file of each unmerged flush.
	unmerged = min(max(files/8, 1), unmerged)
	disk := vfs.Default
	if path == InMemory {
		disk = vfs.NewMem()
	}
	const filter, blockBytes = bloom.FilterPolicy(10), 16 << 10
	return pebble.Open(path, &pebble.Options{
		FS: disk,
		// The oldest that Pebble v2 opens. An older database is raised to it. goleveldb refuses it, where it
		// takes Pebble's default for its own and deletes the data.
		FormatMajorVersion:    pebble.FormatFlushableIngest,
		Cache:                 cache,
		TableCache:            tables,
		MemTableSize:          uint64(bufferBytes),
		L0CompactionThreshold: 2 * unmerged, // Pebble merges at half of it
		LBaseMaxBytes:         int64(unmerged * bufferBytes),
		// A burst should cost reads some speed, not stop the engine until compaction catches up.
		L0StopWritesThreshold: max(min(4*unmergedIfMostlyWritten, 8*unmerged), 12),
		Levels: []pebble.LevelOptions{
			// A merge holds an entry of every file that overlaps another. In small files, a block's results
			// are apart from the keys that each block writes again, and are merged one at a time.
			{
				FilterPolicy: filter, BlockSize: blockBytes, TargetFileSize: int64(bufferBytes) / 4,
				Compression: pebble.NoCompression,
			},
			{FilterPolicy: filter, BlockSize: blockBytes, TargetFileSize: 16 << 20},
		},
		Logger: pebbleLogger{},
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) { log.Errorw("a database cannot write; is the disk full?", "err", err) },
		},
	})
}

// NewBatch returns a batch with room for entries whose keys and values add up to size. Pebble's own,
// even from NewBatchWithSize, round a large one up to a power of two, and get there by copying.
func NewBatch(db *pebble.DB, entries, size int) *pebble.Batch {
	const framing = 1 + 2*binary.MaxVarintLen32 // an entry's kind and lengths
	batch := db.NewBatch()
	if size > batchBytes { // smaller buffers are kept for the next batch
		header := len(batch.Repr())
		_ = batch.SetRepr(make([]byte, header, header+entries*framing+size)) // an empty batch is valid
	}
	return batch
}

// Read returns a copy of a key's value, or nil if it has none.
func Read(db pebble.Reader, key []byte) ([]byte, error) {
	value, closer, err := db.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return clone(value), closer.Close()
}

// clone keeps an empty value apart from a missing one.
func clone(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return bytes.Clone(value)
}

type pebbleLogger struct{}

func (pebbleLogger) Infof(format string, args ...any) { log.Debugf(format, args...) }

// Fatalf must not return: Pebble would go on as if a failed write had succeeded.
func (pebbleLogger) Fatalf(format string, args ...any) {
	log.Fatalf("stopping, because a database cannot be written; if the disk is full, make room and start again: "+
		""+format, args...)
}
