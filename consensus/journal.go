package consensus

import (
	"fmt"
	"math"

	"github.com/oortbft/oort/internal/wal"
	"github.com/oortbft/oort/internal/wire"
)

// An input is one entry of the log: something that changed a height's agreement. Replaying the
// inputs in order gives the same state and the same messages.
type input struct {
	kind   byte
	number int
	data   []byte
}

const (
	inputSeed     byte = iota + 1 // data: the seed of this validator's coins
	inputBody                     // data: a transaction or manifest that this validator must be able to serve
	inputPropose                  // data: the hash of its own manifest
	inputMessage                  // number: the sender; data: the message
	inputVouch                    // number: the proposer whose proposal is held whole
	inputAbsent                   // data: the indices of the validators not worth waiting for
	inputPatience                 // number: the wait that is over
)

func decodeInput(entry []byte) (input, error) {
	r := wire.NewReader(entry)
	in := input{kind: r.Byte(), number: r.Int(math.MaxInt), data: r.Rest()}
	return in, r.Finish()
}

// A journal is the write-ahead log of the current height's inputs.
type journal struct {
	log  *wal.Log
	name string
	// found is what the log held at start, until the node reaches its height.
	found wal.Contents
	head  wire.Writer
}

func openJournal(disk wal.Disk) (*journal, error) {
	log, found, err := wal.Open(disk)
	if err != nil {
		return nil, fmt.Errorf("opening the consensus log: %w", err)
	}
	return &journal{log: log, name: disk.Name(), found: found}, nil
}

// begin turns the log to a height and returns the entries already made there. If this validator
// may have spoken at the height and cannot know what it said, it returns why, and leaves the log alone.
func (j *journal) begin(height int64, tag wal.Tag) (entries [][]byte, amnesia string, err error) {
	if j.found.Damaged && j.found.Height == 0 {
		j.found.Height, j.found.Tag = height, tag
	}
	found := j.found
	if found.Height > height {
		return nil, fmt.Sprintf("has reached height %d, beyond the stored blocks", found.Height), nil
	}
	j.found = wal.Contents{}
	switch {
	case found.Height < height || found.Tag != tag:
		return nil, "", j.log.Begin(height, tag)
	case found.Damaged:
		return nil, "is damaged", nil
	default:
		return found.Entries, "", nil
	}
}

func (j *journal) append(in input) {
	j.head = j.head[:0]
	j.head.Byte(in.kind)
	j.head.Int(in.number)
	j.log.Append(j.head, in.data)
}

func (j *journal) close() { _ = j.log.Close() } // all that matters is synced

// syncLog makes the inputs so far durable, and says whether that stopped the core.
func (c *Core) syncLog() (stopped bool) {
	if c.err != nil {
		return true
	}
	if err := c.journal.log.Sync(); err != nil {
		return c.stop("writing the consensus log "+c.journal.name, withDiskAdvice(err))
	}
	return false
}

func withDiskAdvice(err error) error {
	return fmt.Errorf("%w; nothing is lost: make room on the disk or mend it, then start the node again", err)
}
