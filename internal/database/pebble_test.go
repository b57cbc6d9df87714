package database

import (
	"errors"
	"testing"

	"github.com/cockroachdb/pebble"
	"github.com/stretchr/testify/require"
)

func TestAnOlderPebbleDatabaseIsRaisedToAFormatThatV2Opens(t *testing.T) {
	path := t.TempDir()
	old, err := pebble.Open(path, &pebble.Options{FormatMajorVersion: pebble.FormatVersioned, Logger: pebbleLogger{}})
	require.NoError(t, err)
	require.NoError(t, errors.Join(old.Set([]byte("key"), []byte("value"), nil), old.Flush(), old.Close()))

	db, err := OpenPebble(path, 1<<20)
	require.NoError(t, err)
	defer db.Close()
	require.GreaterOrEqual(t, int(db.FormatMajorVersion()), 13)
	value, err := Read(db, []byte("key"))
	require.NoError(t, err)
	require.Equal(t, "value", string(value))
}
