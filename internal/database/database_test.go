package database

import (
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/cockroachdb/pebble"
	dbm "github.com/cometbft/cometbft-db"
	"github.com/stretchr/testify/require"
)

func TestDataOpensInItsOwnFormatWhateverTheSetting(t *testing.T) {
	for made, asked := range map[dbm.BackendType]dbm.BackendType{
		dbm.GoLevelDBBackend: dbm.PebbleDBBackend,
		dbm.PebbleDBBackend:  dbm.GoLevelDBBackend,
	} {
		dir := t.TempDir()
		db, err := Open("state", dir, made, 1<<20)
		require.NoError(t, err)
		require.NoError(t, db.SetSync([]byte("key"), []byte("value")))
		require.NoError(t, db.Close())

		reopened, err := Open("state", dir, asked, 1<<20)
		require.NoError(t, err)
		require.IsType(t, db, reopened)
		value, err := reopened.Get([]byte("key"))
		require.NoError(t, err)
		require.Equal(t, "value", string(value))
		require.NoError(t, reopened.Close())
	}
}

func TestPebbleBehavesAsCometBFTsOwnDatabase(t *testing.T) {
	transcript := func(db dbm.DB) (seen [][]byte) {
		batch := db.NewBatch()
		for _, key := range []string{"d", "a", "c", "b", "e"} {
			require.NoError(t, batch.Set([]byte(key), []byte(key+key)))
		}
		require.NoError(t, batch.Set([]byte("bb"), []byte{}))
		require.NoError(t, batch.Delete([]byte("c")))
		require.NoError(t, batch.WriteSync())
		require.NoError(t, batch.Close())
		for _, key := range []string{"a", "bb", "c"} {
			value, err := db.Get([]byte(key))
			require.NoError(t, err)
			seen = append(seen, value)
		}
		for _, iterate := range []func(start, end []byte) (dbm.Iterator, error){db.Iterator, db.ReverseIterator} {
			for _, bounds := range [][2][]byte{{nil, nil}, {[]byte("b"), []byte("e")}, {[]byte("x"), nil}} {
				entries, err := iterate(bounds[0], bounds[1])
				require.NoError(t, err)
				for ; entries.Valid(); entries.Next() {
					seen = append(seen, entries.Key(), entries.Value())
				}
				require.NoError(t, entries.Close())
			}
		}
		require.NoError(t, db.Close())
		return seen
	}
	db, err := Open("test", t.TempDir(), dbm.PebbleDBBackend, 1<<20)
	require.NoError(t, err)
	require.Equal(t, transcript(dbm.NewMemDB()), transcript(db))
}

func requireValue(t *testing.T, dir, want string) {
	t.Helper()
	db, err := Open("blocks", dir, dbm.PebbleDBBackend, 1<<20)
	require.NoError(t, err)
	value, err := db.Get([]byte("key"))
	require.NoError(t, err)
	require.Equal(t, want, string(value))
	require.NoError(t, db.Close())
}

// inFirstFormat makes a database as the first release did. goleveldb destroys one that was never flushed.
func inFirstFormat(t *testing.T) (dir string) {
	dir = t.TempDir()
	db, err := pebble.Open(filepath.Join(dir, "blocks.db"), &pebble.Options{FormatMajorVersion: pebble.FormatMostCompatible})
	require.NoError(t, err)
	require.NoError(t, errors.Join(db.Set([]byte("key"), []byte("value"), nil), db.Close()))
	return dir
}

func TestAGoLevelDBToolFailsAndHarmsNothing(t *testing.T) {
	upgraded, fresh := inFirstFormat(t), t.TempDir()
	requireValue(t, upgraded, "value")
	db, err := Open("blocks", fresh, dbm.PebbleDBBackend, 1<<20)
	require.NoError(t, err)
	require.NoError(t, errors.Join(db.SetSync([]byte("key"), []byte("value")), db.Close()))
	for _, dir := range []string{upgraded, fresh} {
		_, err := dbm.NewGoLevelDB("blocks", dir)
		require.Error(t, err)
		requireValue(t, dir, "value")
	}
}

func TestOtherFormatsAreRefusedByName(t *testing.T) {
	for name, files := range map[string][]string{
		"rocksdb":  {"state.db/CURRENT", "state.db/IDENTITY", "state.db/LOG", "state.db/OPTIONS-000007"},
		"badgerdb": {"state/KEYREGISTRY", "state/000001.vlog"},
		"boltdb":   {"state.db"},
	} {
		dir := t.TempDir()
		for _, file := range files {
			require.NoError(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, file)), 0o700))
			require.NoError(t, os.WriteFile(filepath.Join(dir, file), nil, 0o600))
		}
		_, err := Open("state", dir, dbm.PebbleDBBackend, 1<<20)
		require.ErrorContains(t, err, "format of "+name)
	}
}

func TestARewriteIsWholeOrNotAtAll(t *testing.T) {
	dir := inFirstFormat(t)
	path := filepath.Join(dir, "blocks.db")
	require.ErrorContains(t, Rewrite("blocks", dir, dbm.GoLevelDBBackend, func(_, to dbm.DB) error {
		return errors.Join(to.Set([]byte("key"), []byte("half")), errors.New("disk full"))
	}), "disk full")
	requireValue(t, dir, "value")

	// A crash between the two renames.
	require.NoError(t, os.Rename(path, path+replacedSuffix))
	requireValue(t, dir, "value")

	require.NoError(t, Rewrite("blocks", dir, dbm.GoLevelDBBackend, func(from, to dbm.DB) error { return Copy(t.Context(), from, to, nil) }))
	require.Equal(t, dbm.GoLevelDBBackend, guessFormat(path))
	requireValue(t, dir, "value")
}
