package wal

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"io"
	"math"
	"slices"

	"github.com/oortbft/oort/internal/wire"
)

// Contents is what a log held when it was opened.
type Contents struct {
	// Height is zero if the log is empty, or so damaged that its height is unknown.
	Height  int64
	Tag     Tag
	Entries [][]byte
	// Damaged says that synced entries are lost. Entries is then empty.
	Damaged bool
	// Outdated says that the log has version 1, of which only the height is read.
	Outdated bool
}

type record struct {
	height     int64
	tag        Tag
	run, place uint32
	entries    []byte
	start, end int
}

func compareRuns(a, b record) int {
	return cmp.Or(cmp.Compare(a.height, b.height), cmp.Compare(a.run, b.run))
}

func (l *Log) load() (contents Contents, err error) {
	l.size, err = l.file.Seek(0, io.SeekEnd)
	if err != nil {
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
	found := data[len(magic)]
	if found == 0 || found > version {
		return contents, fmt.Errorf("the log has format %d and this release reads format %d: "+
			"run the release that wrote it", found, version)
	}
	marker := bytes.Clone(data[len(magic)+1:][:markerBytes])
	contents.Outdated = found == 1
	if !contents.Outdated {
		l.marker = marker
	}
	if found == 2 {
		// The header lies within one sector, so it is replaced whole or not at all.
		if err := l.write(0, header(marker)); err != nil {
			return contents, err
		}
	}
	records := scan(data, marker)
	if len(records) == 0 {
		return contents, nil
	}
	newest := slices.MaxFunc(records, compareRuns)
	contents.Height, contents.Tag = newest.height, newest.tag
	if contents.Outdated {
		return contents, nil
	}
	l.height, l.tag, l.run, l.start = newest.height, newest.tag, newest.run, int64(newest.start)
	for _, next := range slices.DeleteFunc(records, func(r record) bool { return compareRuns(r, newest) != 0 }) {
		if next.place != l.place {
			return Contents{Height: l.height, Tag: l.tag, Damaged: true}, nil
		}
		for entries := wire.NewReader(next.entries); entries.Len() > 0; {
			contents.Entries = append(contents.Entries, entries.Bytes(math.MaxInt))
		}
		l.end, l.place = int64(next.end), l.place+1
	}
	// What a killed process wrote may still be only in the page cache.
	return contents, l.file.Sync()
}

func soundHeader(data []byte) bool {
	const sumAt = headerBytes - 4
	return len(data) >= headerBytes && string(data[:len(magic)]) == magic &&
		binary.BigEndian.Uint32(data[sumAt:]) == crc32.Checksum(data[:sumAt], castagnoli)
}

// scan finds every sound record, in the file's order.
func scan(data, marker []byte) (records []record) {
	for at := headerBytes; ; {
		gap := bytes.Index(data[at:], marker)
		if gap < 0 {
			return records
		}
		if next, ok := parse(data, at+gap); ok {
			records, at = append(records, next), next.end
		} else {
			at += gap + 1
		}
	}
}

func parse(file []byte, start int) (record, bool) {
	data := file[start:]
	if len(data) < atRun || binary.BigEndian.Uint64(data[atLength:]) > uint64(len(data)-atRun) {
		return record{}, false
	}
	data = data[:atRun+int(binary.BigEndian.Uint64(data[atLength:]))]
	r := record{
		height: int64(binary.BigEndian.Uint64(data[atHeight:])),
		tag:    Tag(data[atTag:atLength]),
		start:  start,
		end:    start + len(data),
	}
	if len(data) >= atEntries {
		r.run, r.place = binary.BigEndian.Uint32(data[atRun:]), binary.BigEndian.Uint32(data[atPlace:])
		r.entries = data[atEntries:]
	}
	return r, binary.BigEndian.Uint32(data[atChecksum:]) == checksum(data)
}
