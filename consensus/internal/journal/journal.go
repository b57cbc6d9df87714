// Package journal is the write-ahead log of the current round, as typed entries.
package journal

import (
	"fmt"

	"github.com/oortbft/oort/internal/wal"
)

// A Kind says what an entry holds.
type Kind byte

// The kinds of entry.
const (
	Record    Kind = iota + 1 // a record of the rounds
	Body                      // a transaction or manifest that this validator must be able to serve
	Block                     // a block that it must be able to serve
	Manifest                  // written by version 2 of the log, and not read
	Prevote                   // its own, as a batch: a signer cannot repeat an earlier step
	Inherited                 // nothing: another engine may have signed at this height
)

// An Entry is one thing that was logged.
type Entry struct {
	Kind Kind
	Data []byte
}

// A Journal holds one height.
type Journal struct {
	log  *wal.Log
	name string
	// found is what the log held at start, until the node reaches its height.
	found     wal.Contents
	inherited bool
}

// Open reads the log.
func Open(disk wal.Disk) (*Journal, error) {
	log, found, err := wal.Open(disk)
	if err != nil {
		return nil, fmt.Errorf("opening the consensus log: %w", err)
	}
	return &Journal{log: log, name: disk.Name(), found: found}, nil
}

// Name says where the log is.
func (j *Journal) Name() string { return j.name }

// Doubt says why the log cannot tell what this validator said at a height, if it cannot.
func (j *Journal) Doubt(height int64) string {
	if j.found.Damaged && j.found.Height == 0 {
		j.found.Height = height
	}
	switch {
	case j.found.Height > height:
		return fmt.Sprintf("has reached height %d, beyond the stored blocks", j.found.Height)
	case j.found.Height == height && j.found.Damaged:
		return "is damaged"
	}
	return ""
}

// Begin turns the log to a height, and returns the entries already made there. If there are none, the height is
// inherited if the caller says so, or if the release that kept no locks wrote the log there.
func (j *Journal) Begin(height int64, tag wal.Tag, inherits bool) (entries []Entry, err error) {
	found := j.found
	j.found, j.inherited = wal.Contents{}, false
	if found.Height != height || found.Tag != tag || len(found.Entries) == 0 {
		j.inherited = inherits || (found.Height == height && found.Outdated)
		return nil, j.beginEmpty(height, tag)
	}
	for _, entry := range found.Entries {
		if len(entry) == 0 || Kind(entry[0]) < Record || Kind(entry[0]) > Inherited {
			return nil, fmt.Errorf("the consensus log %s has an entry of no known kind", j.name)
		}
		entries = append(entries, Entry{Kind(entry[0]), entry[1:]})
		j.inherited = j.inherited || Kind(entry[0]) == Inherited
	}
	return entries, nil
}

func (j *Journal) beginEmpty(height int64, tag wal.Tag) error {
	if err := j.log.Begin(height, tag); err != nil || !j.inherited {
		return j.advise(err)
	}
	j.Append(Inherited, nil)
	return j.Sync()
}

// IsInherited says whether another engine may have signed at this height.
func (j *Journal) IsInherited() bool { return j.inherited }

// Append adds an entry, whose data must not change. It is durable after the next Sync.
func (j *Journal) Append(kind Kind, data []byte) { j.log.Append([]byte{byte(kind)}, data) }

// Cut makes the next Sync replace the height's entries by those appended from now on.
func (j *Journal) Cut() {
	j.log.Cut()
	if j.inherited {
		j.Append(Inherited, nil)
	}
}

// Sync makes the entries so far durable.
func (j *Journal) Sync() error { return j.advise(j.log.Sync()) }

// Close drops what is not synced, on which nothing rests.
func (j *Journal) Close() { _ = j.log.Close() }

func (j *Journal) advise(err error) error {
	if err != nil {
		return fmt.Errorf("writing the consensus log %s: %w", j.name, WithDiskAdvice(err))
	}
	return nil
}

// WithDiskAdvice adds the remedy to a failed write.
func WithDiskAdvice(err error) error {
	return fmt.Errorf("%w; nothing is lost: make room on the disk or mend it, then start the node again", err)
}
