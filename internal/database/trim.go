package database

import (
	"github.com/cockroachdb/pebble"
	dbm "github.com/cometbft/cometbft-db"
)

// Pebble writes a buffer out only when it is full, and then doubles the next. Left to that, a node
// under any load takes more memory for tens of thousands of heights, until every buffer is at its
// limit. Written out at intervals, a buffer grows only as far as one interval needs.
const trimInterval = 512

// Trim is to be called at every height. It keeps the memory of a database in step with the load, not
// with the age of the process.
func Trim(db dbm.DB, height int64) error {
	if a, isPebble := db.(adapter); isPebble {
		return TrimPebble(a.db, height)
	}
	return nil
}

// TrimPebble is Trim for a database from OpenPebble.
func TrimPebble(db *pebble.DB, height int64) error {
	if height%trimInterval != 0 {
		return nil
	}
	_, err := db.AsyncFlush()
	return err
}
