// Package wal is a write-ahead log that holds one height at a time.
//
// The file starts with "oortwal", a version byte, a random marker and a checksum. Each Sync adds one
// record: marker, height, tag, length, checksum, entries. A new height overwrites the old from the
// front, so that in steady state a sync changes no file size.
//
// As a sync is one record, a crash can tear only the last. A sound record after a bad one therefore
// means damage. The marker, which never leaves the file, lets a scan find such records and keeps
// peers from planting false ones in what is logged.
package wal

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math"

	"github.com/oortbft/oort/internal/wire"
)

const (
	magic       = "oortwal"
	version     = 1
	markerBytes = 8
	headerBytes = len(magic) + 1 + markerBytes + 4

	// Offsets within a record.
	atHeight   = markerBytes
	atTag      = atHeight + 8
	atLength   = atTag + len(Tag{})
	atChecksum = atLength + 8
	atEntries  = atChecksum + 4

	// keepBytes is the most that a finished height leaves behind, on disk and in the buffer.
	keepBytes = 8 << 20
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Tag tells apart two runs of one height.
type Tag [8]byte

// Contents is what a log held when it was opened.
type Contents struct {
	// Height is zero if the log is empty, or so damaged that its height is unknown.
	Height  int64
	Tag     Tag
	Entries [][]byte
	// Damaged says that synced entries are lost. Entries is then empty.
	Damaged bool
}

// A Log appends entries for one height.
type Log struct {
	file   File
	marker []byte // nil until the file has a sound header
	height int64
	tag    Tag
	end    int64 // where the next record goes
	size   int64
	record wire.Writer // room for a record's head, then the entries since the last sync
}

// Open reads a log. Entries appended next continue its contents, unless Begin is called first.
func Open(disk Disk) (*Log, Contents, error) {
	file, err := disk.Open()
	if err != nil {
		return nil, Contents{}, err
	}
	log := &Log{file: file, end: int64(headerBytes), record: make(wire.Writer, atEntries)}
	contents, err := log.load()
	if err != nil {
		return nil, Contents{}, errors.Join(fmt.Errorf("%s: %w", disk.Name(), err), file.Close())
	}
	return log, contents, nil
}

func (l *Log) load() (contents Contents, err error) {
	if l.size, err = l.file.Seek(0, io.SeekEnd); err != nil {
		return contents, err
	}
	data := make([]byte, l.size)
	if _, err := io.ReadFull(io.NewSectionReader(l.file, 0, l.size), data); err != nil {
		return contents, err
	}
	if !soundHeader(data) {
		// The header is synced before any record is written, so a torn one has nothing after it.
		return Contents{Damaged: len(data) > headerBytes}, nil
	}
	if got := data[len(magic)]; got != version {
		return contents, fmt.Errorf("the log has format %d and this release reads format %d: run the release that wrote it", got, version)
	}
	l.marker = bytes.Clone(data[len(magic)+1:][:markerBytes])

	for {
		next, ok := l.parse(data[l.end:])
		if !ok || (contents.Height != 0 && (next.height != contents.Height || next.tag != contents.Tag)) {
			break
		}
		contents.Height, contents.Tag = next.height, next.tag
		for entries := wire.NewReader(next.entries); entries.Len() > 0; {
			contents.Entries = append(contents.Entries, entries.Bytes(math.MaxInt))
		}
		l.end += int64(atEntries + len(next.entries))
	}
	l.height, l.tag = contents.Height, contents.Tag
	if stray, ok := l.newestIn(data[l.end:]); ok {
		contents = Contents{Height: stray.height, Tag: stray.tag, Damaged: true}
	}
	// What a killed process wrote may still be only in the page cache.
	return contents, l.file.Sync()
}

func soundHeader(data []byte) bool {
	const sumAt = headerBytes - 4
	return len(data) >= headerBytes && string(data[:len(magic)]) == magic &&
		binary.BigEndian.Uint32(data[sumAt:]) == crc32.Checksum(data[:sumAt], castagnoli)
}

type record struct {
	height  int64
	tag     Tag
	entries []byte
}

func (l *Log) parse(data []byte) (record, bool) {
	if len(data) < atEntries || !bytes.HasPrefix(data, l.marker) {
		return record{}, false
	}
	length := binary.BigEndian.Uint64(data[atLength:])
	if length > uint64(len(data)-atEntries) {
		return record{}, false
	}
	data = data[:atEntries+int(length)]
	return record{
		height:  int64(binary.BigEndian.Uint64(data[atHeight:])),
		tag:     Tag(data[atTag:atLength]),
		entries: data[atEntries:],
	}, binary.BigEndian.Uint32(data[atChecksum:]) == checksum(data)
}

func checksum(record []byte) uint32 {
	return crc32.Update(crc32.Checksum(record[:atChecksum], castagnoli), castagnoli, record[atEntries:])
}

// newestIn finds the highest record in data that is not left over from an earlier height.
func (l *Log) newestIn(data []byte) (newest record, found bool) {
	for at := bytes.Index(data, l.marker); at >= 0; at = bytes.Index(data, l.marker) {
		if stray, ok := l.parse(data[at:]); ok && stray.height >= max(l.height, newest.height) {
			newest, found = stray, true
		}
		data = data[at+1:]
	}
	return newest, found
}

// Begin gives up the log's contents for those of another height or tag.
func (l *Log) Begin(height int64, tag Tag) error {
	mustClear := l.marker == nil || l.size > keepBytes || height <= l.height
	l.height, l.tag, l.end = height, tag, int64(headerBytes)
	l.dropEntries()
	if !mustClear {
		return nil
	}
	if l.marker != nil {
		l.size = l.end
		return errors.Join(l.file.Truncate(l.size), l.file.Sync())
	}
	marker := make([]byte, markerBytes)
	_, _ = rand.Read(marker) // never fails
	header := append(append([]byte(magic), version), marker...)
	header = binary.BigEndian.AppendUint32(header, crc32.Checksum(header, castagnoli))
	if err := errors.Join(l.file.Truncate(0), l.write(header, 0)); err != nil {
		return err
	}
	l.marker, l.size = marker, l.end
	return nil
}

// Append adds an entry, the concatenation of parts. It is durable after the next Sync.
func (l *Log) Append(parts ...[]byte) {
	length := 0
	for _, part := range parts {
		length += len(part)
	}
	l.record.Int(length)
	for _, part := range parts {
		l.record.Fixed(part)
	}
}

// Unsynced is the number of bytes that wait in memory for a Sync.
func (l *Log) Unsynced() int { return len(l.record) - atEntries }

// Sync makes all entries durable. After an error the log must not be used.
func (l *Log) Sync() error {
	record := l.record
	if len(record) == atEntries {
		return nil
	}
	copy(record, l.marker)
	binary.BigEndian.PutUint64(record[atHeight:], uint64(l.height))
	copy(record[atTag:], l.tag[:])
	binary.BigEndian.PutUint64(record[atLength:], uint64(len(record)-atEntries))
	binary.BigEndian.PutUint32(record[atChecksum:], checksum(record))
	if err := l.write(record, l.end); err != nil {
		return err
	}
	l.end += int64(len(record))
	l.size = max(l.size, l.end)
	l.dropEntries()
	return nil
}

func (l *Log) write(data []byte, at int64) error {
	if _, err := l.file.WriteAt(data, at); err != nil {
		return err
	}
	return l.file.Sync()
}

func (l *Log) dropEntries() {
	if cap(l.record) > keepBytes {
		l.record = make(wire.Writer, atEntries)
	}
	l.record = l.record[:atEntries]
}

// Close drops what is not synced.
func (l *Log) Close() error { return l.file.Close() }
