package enginesim

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"syscall"

	dbm "github.com/cometbft/cometbft-db"

	"github.com/oortbft/oort/internal/wal"
)

var errPowerCut = errors.New("the power is cut")

// A disk fails all of a machine's writes from a chosen one on.
type disk struct {
	writesLeft int   // until failure sets in; zero for never
	failure    error // what the writes then return
	failing    bool
}

func (d *disk) cutPowerAfter(writes int) { d.writesLeft, d.failure = writes, errPowerCut }
func (d *disk) fillAfter(writes int)     { d.writesLeft, d.failure = writes, syscall.ENOSPC }

// dead says that the process is gone. On a disk that is only full, it lives and can still send.
func (d *disk) dead() bool { return d.failing && errors.Is(d.failure, errPowerCut) }

func (d *disk) write() error {
	if d.writesLeft > 0 {
		d.writesLeft--
		d.failing = d.failing || d.writesLeft == 0
	}
	if d.failing {
		return d.failure
	}
	return nil
}

// A logFile is a wal.Disk. A crash keeps any choice of the sectors written since the last sync.
type logFile struct {
	disk    *disk
	data    []byte
	durable []byte
	written int // bytes, ever
	dirtyAt int // data and durable agree before this
	synced  func()
}

const sectorBytes = 64 // smaller than real ones, so that short records tear too

func (f *logFile) Name() string            { return "simulated.wal" }
func (f *logFile) Open() (wal.File, error) { return f, nil }
func (f *logFile) Close() error            { return nil }

// Seek only finds the end, which is all that the log asks of it.
func (f *logFile) Seek(int64, int) (int64, error) { return int64(len(f.data)), nil }

func (f *logFile) ReadAt(into []byte, at int64) (int, error) {
	return bytes.NewReader(f.data).ReadAt(into, at)
}

func (f *logFile) WriteAt(data []byte, at int64) (int, error) {
	if err := f.disk.write(); err != nil {
		return 0, errors.Join(err, io.ErrShortWrite)
	}
	f.data = append(f.data, make([]byte, max(0, int(at)+len(data)-len(f.data)))...)
	f.dirtyAt, f.written = min(f.dirtyAt, int(at)), f.written+len(data)
	return copy(f.data[at:], data), nil
}

func (f *logFile) Truncate(size int64) error {
	err := f.disk.write()
	if err == nil {
		f.data, f.dirtyAt = f.data[:size], min(f.dirtyAt, int(size))
	}
	return err
}

func (f *logFile) Sync() error {
	f.synced()
	err := f.disk.write()
	if err == nil {
		f.durable, f.dirtyAt = append(f.durable[:f.dirtyAt], f.data[f.dirtyAt:]...), len(f.data)
	}
	return err
}

func (f *logFile) crash(random *rand.Rand) {
	kept := slices.Clone(f.durable)
	for at := f.dirtyAt - f.dirtyAt%sectorBytes; at < len(f.data); at += sectorBytes {
		if sector := f.data[at:min(at+sectorBytes, len(f.data))]; random.IntN(4) > 0 {
			kept = append(kept, make([]byte, max(0, at+len(sector)-len(kept)))...)
			copy(kept[at:], sector)
		}
	}
	f.replace(kept)
}

func (f *logFile) replace(data []byte) {
	f.data, f.durable, f.dirtyAt = data, slices.Clone(data), len(data)
}

// A memoryDB loses, in a crash, its latest writes since the last sync.
type memoryDB struct {
	*dbm.MemDB
	disk *disk
	undo [][]change // a list for each unsynced write
}

type change struct{ key, value []byte } // a nil value deletes

func newDatabase(d *disk) *memoryDB { return &memoryDB{MemDB: dbm.NewMemDB(), disk: d} }

func (d *memoryDB) write(sync bool, changes ...change) error {
	if err := d.disk.write(); err != nil {
		return err
	}
	var undo []change
	for _, c := range changes {
		if !sync {
			old, _ := d.Get(c.key)
			undo = append(undo, change{c.key, old})
		}
		d.apply(c)
	}
	d.undo = append(d.undo, undo)
	if sync {
		d.undo = nil
	}
	return nil
}

func (d *memoryDB) apply(c change) {
	// MemDB refuses only empty keys, which nothing here uses.
	if c.value == nil {
		_ = d.MemDB.Delete(c.key)
	} else {
		_ = d.MemDB.Set(c.key, c.value)
	}
}

func (d *memoryDB) crash(random *rand.Rand) {
	for _, undo := range slices.Backward(d.undo[random.IntN(len(d.undo)+1):]) {
		for _, c := range slices.Backward(undo) {
			d.apply(c)
		}
	}
	d.undo = nil
}

func (d *memoryDB) Set(key, value []byte) error     { return d.write(false, change{key, value}) }
func (d *memoryDB) SetSync(key, value []byte) error { return d.write(true, change{key, value}) }
func (d *memoryDB) Delete(key []byte) error         { return d.write(false, change{key, nil}) }
func (d *memoryDB) DeleteSync(key []byte) error     { return d.write(true, change{key, nil}) }
func (d *memoryDB) NewBatch() dbm.Batch             { return &batch{database: d} }

// Iterator walks a copy: MemDB's own holds a lock, and CometBFT deletes while it iterates.
func (d *memoryDB) Iterator(start, end []byte) (dbm.Iterator, error) {
	live, err := d.MemDB.Iterator(start, end)
	if err != nil {
		return nil, err
	}
	defer live.Close()
	snapshot := dbm.NewMemDB()
	for ; live.Valid() && err == nil; live.Next() {
		err = snapshot.Set(live.Key(), live.Value())
	}
	if err != nil {
		return nil, err
	}
	return snapshot.Iterator(start, end)
}

type batch struct {
	database *memoryDB
	changes  []change
}

func (b *batch) Set(key, value []byte) error {
	b.changes = append(b.changes, change{key, value})
	return nil
}

func (b *batch) Delete(key []byte) error { return b.Set(key, nil) }
func (b *batch) Write() error            { return b.database.write(false, b.changes...) }
func (b *batch) WriteSync() error        { return b.database.write(true, b.changes...) }
func (b *batch) Close() error            { return nil }
