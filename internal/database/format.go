package database

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"

	dbm "github.com/cometbft/cometbft-db"
)

// signs are files that give a format away. The first match counts: RocksDB has all of Pebble's and
// goleveldb's, and a goleveldb tool leaves a LOG in any folder that it is pointed at.
var signs = []struct {
	pattern string
	backend dbm.BackendType
}{
	{"IDENTITY", dbm.RocksDBBackend},
	{"KEYREGISTRY", dbm.BadgerDBBackend},
	{"OPTIONS-*", dbm.PebbleDBBackend},
	{"marker.*", dbm.PebbleDBBackend},
	{"LOG", dbm.GoLevelDBBackend},
	{"*.ldb", dbm.GoLevelDBBackend},
}

// FormatOf returns the format of the database at path, or nothing if there is none, and refuses one
// that Open cannot read. Any of these libraries, given another's files, may damage them.
func FormatOf(path string) (dbm.BackendType, error) {
	switch found := guessFormat(path); found {
	case "", dbm.PebbleDBBackend, dbm.GoLevelDBBackend:
		return found, nil
	default:
		return "", fmt.Errorf("%s is in the format of %s, and Oort reads pebbledb and goleveldb: "+
			"move that data away, and start from a snapshot or from the first block", path, found)
	}
}

func guessFormat(path string) dbm.BackendType {
	if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
		return "boltdb"
	}
	entries, _ := os.ReadDir(path) // opening reports what is wrong with the folder
	if len(entries) == 0 {
		// cometbft-db gives Badger's folders no suffix.
		entries, _ = os.ReadDir(path[:len(path)-len(filepath.Ext(path))])
		entries = slices.DeleteFunc(entries, func(entry os.DirEntry) bool { return entry.Name() != "KEYREGISTRY" })
	}
	for _, sign := range signs {
		for _, entry := range entries {
			if matches, _ := filepath.Match(sign.pattern, entry.Name()); matches {
				return sign.backend
			}
		}
	}
	return ""
}
