package wal

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// written makes a log of height 7 with one record for each entry, and returns where each record ends.
func written(t testing.TB, entries ...string) (path Path, ends []int) {
	path = Path(filepath.Join(t.TempDir(), "data", "log"))
	log, contents, err := Open(path)
	require.NoError(t, err)
	require.Zero(t, contents)
	require.NoError(t, log.Begin(7, Tag{1}))
	for _, entry := range entries {
		log.Append([]byte(entry))
		require.NoError(t, log.Sync())
		ends = append(ends, int(log.end))
	}
	require.NoError(t, log.Close())
	return path, ends
}

func read(t testing.TB, path Path) []byte {
	data, err := os.ReadFile(string(path))
	require.NoError(t, err)
	return data
}

func reopen(t *testing.T, path Path, data []byte) (*Log, Contents) {
	require.NoError(t, os.WriteFile(string(path), data, 0o600))
	log, contents, err := Open(path)
	require.NoError(t, err)
	t.Cleanup(func() { _ = log.Close() })
	return log, contents
}

func holding(height int64, tag Tag, entries ...string) Contents {
	contents := Contents{Height: height, Tag: tag}
	for _, entry := range entries {
		contents.Entries = append(contents.Entries, []byte(entry))
	}
	return contents
}

func TestACutLastRecordIsDroppedAndTheLogGoesOn(t *testing.T) {
	path, ends := written(t, "one", "two", "the third")
	whole := read(t, path)
	for cut := ends[1]; cut < ends[2]; cut++ {
		log, contents := reopen(t, path, whole[:cut])
		require.Equal(t, holding(7, Tag{1}, "one", "two"), contents, "cut at %d", cut)
		log.Append([]byte("a"), []byte("b"))
		require.NoError(t, log.Sync())
		_, contents = reopen(t, path, read(t, path))
		require.Equal(t, holding(7, Tag{1}, "one", "two", "ab"), contents, "cut at %d", cut)
	}
}

func TestDamageBeforeTheLastRecordIsReported(t *testing.T) {
	path, ends := written(t, "one", "two", "three")
	whole := read(t, path)
	for at := range ends[1] {
		damaged := slices.Clone(whole)
		damaged[at] ^= 0x10
		_, contents := reopen(t, path, damaged)
		require.True(t, contents.Damaged, "byte %d", at)
		require.Empty(t, contents.Entries)
	}
}

func TestLeftoversOfAnotherHeightOrTagAreNotRead(t *testing.T) {
	for _, height := range []int64{7, 8} {
		path, _ := written(t, "one", "two", "three")
		log, _ := reopen(t, path, read(t, path))
		require.NoError(t, log.Begin(height, Tag{2}))
		log.Append([]byte("new")) // as long as the first record, so the old second one follows it
		require.NoError(t, log.Sync())
		log.Append([]byte("never synced"))
		_, contents := reopen(t, path, read(t, path))
		require.Equal(t, holding(height, Tag{2}, "new"), contents)
	}
}

func TestARecordInsideAnEntryIsNotTakenForDamage(t *testing.T) {
	other, _ := written(t, "planted")
	path, ends := written(t, "one", string(read(t, other)[headerBytes:])+"tail")
	_, contents := reopen(t, path, read(t, path)[:ends[1]-1])
	require.Equal(t, holding(7, Tag{1}, "one"), contents)
}

func TestAnotherFormatIsRefused(t *testing.T) {
	path, _ := written(t, "one")
	data := read(t, path)
	data[len(magic)]++
	binary.BigEndian.PutUint32(data[headerBytes-4:], crc32.Checksum(data[:headerBytes-4], castagnoli))
	require.NoError(t, os.WriteFile(string(path), data, 0o600))
	_, _, err := Open(path)
	require.ErrorContains(t, err, "has format 4 and this release reads format 3")
}

func TestVersionTwoIsReadWholeAndBecomesThisVersion(t *testing.T) {
	path, _ := written(t, "one", "two")
	current := read(t, path)
	old := slices.Clone(current)
	old[len(magic)] = 2
	binary.BigEndian.PutUint32(old[headerBytes-4:], crc32.Checksum(old[:headerBytes-4], castagnoli))
	_, contents := reopen(t, path, old)
	require.Equal(t, holding(7, Tag{1}, "one", "two"), contents)
	require.Equal(t, current, read(t, path))
}

func TestACutIsAtomicAndKeepsTheFileSmall(t *testing.T) {
	path, _ := written(t, "one", "two")
	want := holding(7, Tag{1}, "one", "two")
	for round := range 30 {
		before := read(t, path)
		log, _ := reopen(t, path, before)
		kept := strings.Repeat("k", 1+round%4*20)
		log.Append([]byte("given up by the cut"))
		log.Cut()
		log.Append([]byte(kept))
		require.NoError(t, log.Sync())
		after := read(t, path)
		log.Append([]byte("more"))
		require.NoError(t, log.Sync())
		whole := read(t, path)

		next := holding(7, Tag{1}, kept)
		for at := log.start; at < log.start+int64(atEntries+len(kept)); at += 7 {
			torn := slices.Concat(after[:at], before[min(at, int64(len(before))):])
			_, contents := reopen(t, path, torn)
			require.Contains(t, []Contents{want, next}, contents, "round %d, torn at %d", round, at)
		}
		want = holding(7, Tag{1}, kept, "more")
		_, contents := reopen(t, path, whole)
		require.Equal(t, want, contents)
		require.Less(t, len(whole), 600)
	}
}

func TestALargeEntryComesBackAmongSmallOnes(t *testing.T) {
	path, _ := written(t)
	log, _ := reopen(t, path, read(t, path))
	require.NoError(t, log.Begin(7, Tag{1}))
	large := strings.Repeat("large", copyBytes)
	log.Append([]byte("a"), []byte(large), []byte("b"))
	log.Append([]byte(large))
	require.NoError(t, log.Sync())
	_, contents := reopen(t, path, read(t, path))
	require.Equal(t, holding(7, Tag{1}, "a"+large+"b", large), contents)
}

func TestOnlyTheOwnerCanReadTheLog(t *testing.T) {
	path, _ := written(t)
	info, err := os.Stat(string(path))
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode().Perm())
}

func FuzzOpen(f *testing.F) {
	path, _ := written(f, "one", "two")
	f.Add(read(f, path))
	f.Add([]byte(magic))
	f.Fuzz(func(t *testing.T, data []byte) {
		path := filepath.Join(t.TempDir(), "log")
		require.NoError(t, os.WriteFile(path, data, 0o600))
		log, contents, err := Open(Path(path))
		if err != nil {
			return
		}
		defer log.Close()
		for _, entry := range contents.Entries {
			require.True(t, bytes.Contains(data, entry))
		}
	})
}
