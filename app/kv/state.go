package kv

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/cockroachdb/pebble"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/internal/wire"
)

// format is the version of the database's layout, and of snapshots.
const format = 1

// The database holds the entries, which the application hash covers, and two records about them.
const entryPrefix = 'e'

var (
	summaryKey = []byte("summary")
	undoKey    = []byte("undo")
)

// The kinds of entry.
const (
	kindValue    = 'v' // a user's key and value
	kindExecuted = 'x' // the hash of a transaction that has run
	kindChain    = 'c' // the validators and their allowed key types
)

type entry struct{ key, value []byte }

// entryKey puts a bucket, taken from a hash, in front of the name. Entries then spread evenly over
// the key space, and a snapshot's chunks are ranges of buckets that need no scan to find.
func entryKey(kind byte, name []byte) []byte {
	hash := sha256.Sum256(name)
	return append(append(bucketKey(uint64(binary.BigEndian.Uint32(hash[:]))), kind), name...)
}

const bucketCount = 1 << 32

// bucketKey is where a bucket starts. bucketKey(bucketCount) is past every entry.
func bucketKey(bucket uint64) []byte {
	if bucket == bucketCount {
		return []byte{entryPrefix + 1}
	}
	return binary.BigEndian.AppendUint32([]byte{entryPrefix}, uint32(bucket))
}

// A summary describes all the entries at one height.
type summary struct {
	height int64
	bytes  int64
	digest digest
}

func (s *summary) fold(sign int, e entry) {
	if len(e.value) > 0 {
		s.bytes += int64(sign * (len(e.key) + len(e.value)))
		s.digest.fold(sign, e)
	}
}

func (s *summary) encode() []byte {
	var w wire.Writer
	w.Byte(format)
	w.Int64(s.height)
	w.Int64(s.bytes)
	w.Fixed(s.digest[:])
	return w
}

func loadSummary(db pebble.Reader) (s summary, err error) {
	encoded, err := database.Read(db, summaryKey)
	if err != nil || encoded == nil {
		return s, err
	}
	r := wire.NewReader(encoded)
	if version := r.Byte(); version != format {
		return s, fmt.Errorf("its format is %d, and this release reads %d", version, format)
	}
	s.height, s.bytes = r.Int64(math.MaxInt64), r.Int64(math.MaxInt64)
	copy(s.digest[:], r.Fixed(len(s.digest)))
	return s, r.Finish()
}

func appendEntry(w *wire.Writer, e entry) {
	w.Bytes(e.key)
	w.Bytes(e.value)
}

func decodeEntries(encoded []byte) (entries []entry, err error) {
	r := wire.NewReader(encoded)
	for r.Len() > 0 {
		entries = append(entries, entry{key: r.Bytes(r.Len()), value: r.Bytes(r.Len())})
	}
	return entries, r.Finish()
}

// writeEntry deletes an entry whose value is empty.
func writeEntry(batch *pebble.Batch, e entry) error {
	if len(e.value) == 0 {
		return batch.Delete(e.key, nil)
	}
	return batch.Set(e.key, e.value, nil)
}

// A draft is the state after a block that is not committed yet. Its first error sticks.
type draft struct {
	db      pebble.Reader
	summary summary
	changed map[string][]byte
	undo    wire.Writer // the committed value of each changed key
	err     error
}

func newDraft(db pebble.Reader, committed summary) *draft {
	return &draft{db: db, summary: committed, changed: map[string][]byte{}}
}

func (d *draft) get(key []byte) []byte {
	value, changed := d.changed[string(key)]
	if !changed && d.err == nil {
		value, d.err = database.Read(d.db, key)
	}
	return value
}

// set returns the value that it replaces.
func (d *draft) set(key, value []byte) (old []byte) {
	old = d.get(key)
	if _, changed := d.changed[string(key)]; !changed {
		appendEntry(&d.undo, entry{key, old})
	}
	d.summary.fold(-1, entry{key, old})
	d.summary.fold(1, entry{key, value})
	d.changed[string(key)] = value
	return old
}

// batch returns all that commits the draft.
func (d *draft) batch(db *pebble.DB, committed summary) (*pebble.Batch, error) {
	appendEntry(&d.undo, entry{summaryKey, committed.encode()})
	summary := d.summary.encode()
	size := len(undoKey) + len(d.undo) + len(summaryKey) + len(summary)
	for key, value := range d.changed {
		size += len(key) + len(value)
	}
	batch := database.NewBatch(db, len(d.changed)+2, size)
	err := errors.Join(batch.Set(undoKey, d.undo, nil), batch.Set(summaryKey, summary, nil))
	for key, value := range d.changed {
		err = cmp.Or(err, writeEntry(batch, entry{[]byte(key), value}))
	}
	if err != nil {
		return nil, errors.Join(err, batch.Close())
	}
	return batch, nil
}
