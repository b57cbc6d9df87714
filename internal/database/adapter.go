package database

import (
	"bytes"
	"errors"

	"github.com/cockroachdb/pebble"
	dbm "github.com/cometbft/cometbft-db"
)

// adapter gives Pebble the interface of CometBFT's stores. cometbft-db has one too, with the same
// files, but only under a build tag, which every program that embeds a node would have to set.
type adapter struct{ db *pebble.DB }

func openAdapter(path string, bufferBytes int) (dbm.DB, error) {
	db, err := openPebble(path, bufferBytes, unmergedIfMostlyWritten)
	return adapter{db}, err
}

func (a adapter) Get(key []byte) ([]byte, error) { return Read(a.db, key) }

func (a adapter) Has(key []byte) (bool, error) {
	value, err := a.Get(key)
	return value != nil, err
}

func (a adapter) Set(key, value []byte) error     { return a.db.Set(key, value, pebble.NoSync) }
func (a adapter) SetSync(key, value []byte) error { return a.db.Set(key, value, pebble.Sync) }
func (a adapter) Delete(key []byte) error         { return a.db.Delete(key, pebble.NoSync) }
func (a adapter) DeleteSync(key []byte) error     { return a.db.Delete(key, pebble.Sync) }
func (a adapter) NewBatch() dbm.Batch             { return &batch{a.db.NewBatch()} }
func (a adapter) Close() error                    { return a.db.Close() }

// A message is one of CometBFT's protocol buffers.
type message interface {
	Size() int
	MarshalToSizedBuffer(buffer []byte) (int, error)
}

// encodeSync is SetSync for a value of megabytes, which it encodes straight into the batch.
func (a adapter) encodeSync(key []byte, value message) error {
	size := value.Size()
	pending := NewBatch(a.db, 1, len(key)+size)
	defer pending.Close()
	entry := pending.SetDeferred(len(key), size)
	copy(entry.Key, key)
	if _, err := value.MarshalToSizedBuffer(entry.Value); err != nil {
		return err
	}
	if err := entry.Finish(); err != nil {
		return err
	}
	return pending.Commit(pebble.Sync)
}

func (a adapter) Stats() map[string]string {
	return map[string]string{"pebble.metrics": a.db.Metrics().String()}
}

func (adapter) Print() error { return errors.ErrUnsupported }

func (a adapter) Compact(start, end []byte) error {
	if end == nil {
		end = bytes.Repeat([]byte{0xff}, 64) // past any hash
	}
	return a.db.Compact(start, end, true)
}

func (a adapter) Iterator(start, end []byte) (dbm.Iterator, error) {
	return a.iterate(start, end, (*pebble.Iterator).First, (*pebble.Iterator).Next)
}

func (a adapter) ReverseIterator(start, end []byte) (dbm.Iterator, error) {
	return a.iterate(start, end, (*pebble.Iterator).Last, (*pebble.Iterator).Prev)
}

func (a adapter) iterate(start, end []byte, first, step func(*pebble.Iterator) bool) (dbm.Iterator, error) {
	source, err := a.db.NewIter(&pebble.IterOptions{LowerBound: start, UpperBound: end})
	if err != nil {
		return nil, err
	}
	first(source)
	return &iterator{source: source, start: start, end: end, step: step}, nil
}

// An iterator hands out copies, because CometBFT's indexers keep what they are given.
type iterator struct {
	source     *pebble.Iterator // nil once closed, which may happen twice
	start, end []byte
	step       func(*pebble.Iterator) bool
}

func (i *iterator) Domain() (start, end []byte) { return i.start, i.end }
func (i *iterator) Valid() bool                 { return i.source != nil && i.source.Valid() }
func (i *iterator) Next()                       { i.step(i.source) }
func (i *iterator) Key() []byte                 { return clone(i.source.Key()) }
func (i *iterator) Value() []byte               { return clone(i.source.Value()) }

func (i *iterator) Error() error {
	if i.source == nil {
		return nil
	}
	return i.source.Error()
}

func (i *iterator) Close() (err error) {
	if i.source != nil {
		err, i.source = i.source.Close(), nil
	}
	return err
}

type batch struct {
	pending *pebble.Batch // nil once closed, which may happen twice
}

func (b *batch) Set(key, value []byte) error { return b.pending.Set(key, value, nil) }
func (b *batch) Delete(key []byte) error     { return b.pending.Delete(key, nil) }
func (b *batch) Write() error                { return errors.Join(b.pending.Commit(pebble.NoSync), b.Close()) }
func (b *batch) WriteSync() error            { return errors.Join(b.pending.Commit(pebble.Sync), b.Close()) }

func (b *batch) Close() (err error) {
	if b.pending != nil {
		err, b.pending = b.pending.Close(), nil
	}
	return err
}
