// Package wal is a write-ahead log that holds one height at a time.
//
// The file starts with "oortwal", a version byte, a random marker and a checksum. Each Sync adds one
// record: marker, height, tag, length, checksum, run, place in the run, entries. The log's contents are
// the latest run of the highest height. A new height overwrites the old from the front, so that in
// steady state a sync changes no file size. A cut starts a new run where it harms no record of the last.
//
// As a sync is one record, a crash can tear only the last. A run with a gap therefore means damage. The
// marker, which never leaves the file, lets a scan find records and keeps peers from planting false ones
// in what is logged.
//
// Version 3 has the layout of version 2, and entries that the release which wrote version 2 does not know.
package wal

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/oortbft/oort/internal/wire"
)

const (
	magic       = "oortwal"
	version     = 3
	markerBytes = 8
	headerBytes = len(magic) + 1 + markerBytes + 4

	// Offsets within a record. Version 1 had no runs, and its entries began at atRun.
	atHeight   = markerBytes
	atTag      = atHeight + 8
	atLength   = atTag + len(Tag{})
	atChecksum = atLength + 8
	atRun      = atChecksum + 4
	atPlace    = atRun + 4
	atEntries  = atPlace + 4

	// keepBytes is the most that a finished height leaves behind, on disk and in the buffer.
	keepBytes = 8 << 20
	// copyBytes is the longest part of an entry that is copied. A longer one is written from where it is.
	copyBytes = 64 << 10
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A Tag says whose log it is.
type Tag [8]byte

// A Log appends entries for one height.
type Log struct {
	file       File
	marker     []byte // nil until the file has a sound header of this version
	height     int64
	tag        Tag
	run, place uint32 // of the next record
	start, end int64  // of the last run that has a record
	size       int64

	// The next record is its pieces and then its tail. It begins with room for its head.
	pieces [][]byte
	tail   wire.Writer
}

// Open reads a log. Entries appended next continue its contents, unless Begin is called first.
func Open(disk Disk) (*Log, Contents, error) {
	file, err := disk.Open()
	if err != nil {
		return nil, Contents{}, err
	}
	log := &Log{file: file, start: int64(headerBytes), end: int64(headerBytes)}
	log.dropEntries()
	contents, err := log.load()
	if err != nil {
		return nil, Contents{}, errors.Join(fmt.Errorf("%s: %w", disk.Name(), err), file.Close())
	}
	return log, contents, nil
}

// Begin gives up the log's contents for those of another height or tag.
func (l *Log) Begin(height int64, tag Tag) error {
	mustClear := l.marker == nil || l.size > keepBytes || height <= l.height
	l.height, l.tag, l.run, l.place, l.start, l.end = height, tag, 0, 0, int64(headerBytes), int64(headerBytes)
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
	// A torn header with old records after it would read as damage.
	if err := errors.Join(l.file.Truncate(0), l.file.Sync()); err != nil {
		return err
	}
	if err := l.write(0, header(marker)); err != nil {
		return err
	}
	l.marker, l.size = marker, l.end
	return nil
}

func header(marker []byte) []byte {
	header := append(append([]byte(magic), version), marker...)
	return binary.BigEndian.AppendUint32(header, crc32.Checksum(header, castagnoli))
}

// Cut makes the next Sync replace the height's entries, all at once, by those appended from now on.
func (l *Log) Cut() {
	l.run, l.place = l.run+1, 0
	l.dropEntries()
}

// Append adds an entry, the concatenation of parts, which must not change before the next Sync makes
// it durable.
func (l *Log) Append(parts ...[]byte) {
	l.tail.Int(lengthOf(parts))
	for _, part := range parts {
		if len(part) <= copyBytes {
			l.tail.Fixed(part)
		} else {
			l.pieces, l.tail = append(l.pieces, l.tail, part), l.tail[len(l.tail):]
		}
	}
}

func lengthOf(parts [][]byte) (length int) {
	for _, part := range parts {
		length += len(part)
	}
	return length
}

// Sync makes all entries durable. After an error the log must not be used.
func (l *Log) Sync() error {
	if l.pieces == nil && len(l.tail) == atEntries {
		return nil
	}
	l.pieces = append(l.pieces, l.tail)
	head, length := l.pieces[0], lengthOf(l.pieces)
	copy(head, l.marker)
	binary.BigEndian.PutUint64(head[atHeight:], uint64(l.height))
	copy(head[atTag:], l.tag[:])
	binary.BigEndian.PutUint64(head[atLength:], uint64(length-atRun))
	binary.BigEndian.PutUint32(head[atRun:], l.run)
	binary.BigEndian.PutUint32(head[atPlace:], l.place)
	binary.BigEndian.PutUint32(head[atChecksum:], checksum(head, l.pieces[1:]...))
	if l.place == 0 {
		if int64(headerBytes+length) <= l.start {
			l.end = int64(headerBytes)
		}
		l.start = l.end
	}
	if err := l.write(l.end, l.pieces...); err != nil {
		return err
	}
	l.end, l.place = l.end+int64(length), l.place+1
	l.size = max(l.size, l.end)
	l.dropEntries()
	return nil
}

// checksum covers all of a record but the checksum itself.
func checksum(head []byte, rest ...[]byte) uint32 {
	sum := crc32.Update(crc32.Checksum(head[:atChecksum], castagnoli), castagnoli, head[atRun:])
	for _, piece := range rest {
		sum = crc32.Update(sum, castagnoli, piece)
	}
	return sum
}

func (l *Log) write(at int64, pieces ...[]byte) error {
	for _, piece := range pieces {
		if _, err := l.file.WriteAt(piece, at); err != nil {
			return err
		}
		at += int64(len(piece))
	}
	return l.file.Sync()
}

func (l *Log) dropEntries() {
	if len(l.pieces) > 0 {
		l.tail = l.pieces[0]
	}
	if cap(l.tail) > keepBytes || cap(l.tail) < atEntries {
		l.tail = make(wire.Writer, atEntries)
	}
	l.pieces, l.tail = nil, l.tail[:atEntries]
}

// Close drops what is not synced.
func (l *Log) Close() error { return l.file.Close() }
