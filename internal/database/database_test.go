package database

import (
	"testing"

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
