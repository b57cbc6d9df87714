// Package database opens the key-value stores of a node and of its example application, with memory
// use that does not grow with the data.
package database

import (
	"fmt"
	"path/filepath"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/syndtr/goleveldb/leveldb/opt"

	"github.com/oortbft/oort/internal/openfiles"
)

// Open opens dir/name.db in the format that it has, or makes it in the format of backend. It
// collects up to bufferBytes of writes in memory, and uses about three times that in all.
// The memdb backend leaves the disk alone.
func Open(name, dir string, backend dbm.BackendType, bufferBytes int) (db dbm.DB, err error) {
	if backend == dbm.MemDBBackend {
		return openAdapter(InMemory, bufferBytes)
	}
	path := filepath.Join(dir, name+".db")
	if err := undoHalfReplacement(path); err != nil {
		return nil, err
	}
	if found, err := FormatOf(path); err != nil {
		return nil, err
	} else if found != "" {
		backend = found
	}
	if backend == dbm.PebbleDBBackend {
		db, err = openAdapter(path, bufferBytes)
	} else {
		db, err = dbm.NewGoLevelDBWithOpts(name, dir, &opt.Options{OpenFilesCacheCapacity: openfiles.ForDatabase()})
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s as %s: %w", path, backend, err)
	}
	return db, nil
}
