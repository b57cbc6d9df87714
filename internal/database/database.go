// Package database opens the key-value stores of a node and of its example application, with memory
// use that does not grow with the data.
package database

import (
	"fmt"
	"os"
	"path/filepath"

	dbm "github.com/cometbft/cometbft-db"
)

// Open opens dir/name.db in the format that it has, or makes it in the format of backend. It
// collects up to bufferBytes of writes in memory, and uses about three times that in all.
func Open(name, dir string, backend dbm.BackendType, bufferBytes int) (dbm.DB, error) {
	path := filepath.Join(dir, name+".db")
	if found, exists := formatOf(path); exists {
		backend = found
	}
	var db dbm.DB
	var err error
	if backend == dbm.PebbleDBBackend {
		db, err = openAdapter(path, bufferBytes)
	} else {
		db, err = dbm.NewDB(name, backend, dir)
	}
	if err != nil {
		return nil, fmt.Errorf("opening %s as %s: %w", path, backend, err)
	}
	return db, nil
}

// formatOf matters because either library, given the other's files, may damage them.
func formatOf(path string) (backend dbm.BackendType, exists bool) {
	entries, _ := os.ReadDir(path) // opening reports what is wrong with the folder
	for _, entry := range entries {
		if isPebbles, _ := filepath.Match("OPTIONS-*", entry.Name()); isPebbles {
			return dbm.PebbleDBBackend, true
		}
		if entry.Name() == "LOG" {
			backend, exists = dbm.GoLevelDBBackend, true
		}
	}
	return backend, exists
}
