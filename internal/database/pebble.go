package database

import (
	"bytes"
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

// OpenPebble opens or makes a Pebble database, with memory as for Open.
func OpenPebble(path string, bufferBytes int) (*pebble.DB, error) {
	// Pebble charges its write buffers, of which there may be two, to the cache.
	cache := pebble.NewCache(3 * int64(bufferBytes))
	defer cache.Unref()
	// Pebble's own table cache keeps at least 64 files open.
	files := openfiles.ForDatabase()
	tables := pebble.NewTableCache(cache, max(1, files/64), files)
	defer func() { _ = tables.Unref() }() // the database has its own reference
	// A read or a compaction opens one file of each unmerged flush.
	unmerged := min(max(files/4, 2), 32)
	disk := vfs.Default
	if path == InMemory {
		disk = vfs.NewMem()
	}
	return pebble.Open(path, &pebble.Options{
		FS: disk,
		// goleveldb takes the older format for its own, and deletes the data. This one it refuses.
		FormatMajorVersion: pebble.FormatVersioned,
		Cache:              cache,
		TableCache:         tables,
		MemTableSize:       uint64(bufferBytes),
		// Every flush overlaps all that is stored, so merging many at a time saves most of the rewriting.
		L0CompactionThreshold: unmerged,
		LBaseMaxBytes:         8 * int64(bufferBytes),
		// A burst should cost reads some speed, not stop the engine until compaction catches up.
		L0StopWritesThreshold: max(4*unmerged, 12),
		Levels:                []pebble.LevelOptions{{FilterPolicy: bloom.FilterPolicy(10), BlockSize: 16 << 10, TargetFileSize: 8 << 20}},
		Logger:                pebbleLogger{},
		EventListener: &pebble.EventListener{
			BackgroundError: func(err error) { log.Errorw("a database cannot write; is the disk full?", "err", err) },
		},
	})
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
	log.Fatalf("stopping, because a database cannot be written; if the disk is full, make room and start again: "+format, args...)
}
