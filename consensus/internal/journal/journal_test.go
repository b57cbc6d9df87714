package journal

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/wal"
)

// written is a log of height 5, which has been cut once.
func written(t *testing.T, inherits bool) (reopen func() *Journal) {
	path := wal.Path(filepath.Join(t.TempDir(), "log"))
	reopen = func() *Journal {
		j, err := Open(path)
		require.NoError(t, err)
		t.Cleanup(j.Close)
		return j
	}
	j := reopen()
	_, err := j.Begin(5, wal.Tag{1}, inherits)
	require.NoError(t, err)
	j.Append(Record, []byte("cut"))
	require.NoError(t, j.Sync())
	j.Cut()
	j.Append(Record, []byte("kept"))
	require.NoError(t, j.Sync())
	j.Append(Record, []byte("not synced"))
	return reopen
}

func TestOnlyTheSameHeightAndKeyResume(t *testing.T) {
	begin := func(height int64, tag wal.Tag) []Entry {
		entries, err := written(t, false)().Begin(height, tag, false)
		require.NoError(t, err)
		return entries
	}
	require.Equal(t, []Entry{{Record, []byte("kept")}}, begin(5, wal.Tag{1}))
	require.Empty(t, begin(6, wal.Tag{1}))
	require.Empty(t, begin(5, wal.Tag{2}))
}

func TestALogAheadOfTheBlocksIsInDoubt(t *testing.T) {
	j := written(t, false)()
	require.Contains(t, j.Doubt(4), "beyond the stored blocks")
	require.Empty(t, j.Doubt(5))
}

func TestTheMarkOfAnInheritedHeightOutlastsCutsAndRestartsButNotTheHeight(t *testing.T) {
	j := written(t, true)()
	for _, height := range []int64{5, 6} {
		_, err := j.Begin(height, wal.Tag{1}, false)
		require.NoError(t, err)
		require.Equal(t, height == 5, j.IsInherited())
	}
}
