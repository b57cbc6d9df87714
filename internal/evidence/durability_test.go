package evidence

import (
	"os"
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/database"
)

// Pebble keeps a write that is not synced in memory, so an open database's files are what SIGKILL leaves.
func TestPendingAndPunishedOffencesSurviveAKill(t *testing.T) {
	c, dir := chain{signer: types.NewMockPV(), height: 9}, t.TempDir()
	restart := func() *Pool {
		killed := dir
		dir = t.TempDir()
		require.NoError(t, os.CopyFS(dir, os.DirFS(killed)))
		db, err := database.Open("evidence", dir, dbm.PebbleDBBackend, 512<<10)
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, db.Close()) })
		return c.open(t, db)
	}
	item, _ := doubleVote(t, c.signer, 2)
	require.NoError(t, restart().AddEvidence(item))

	pool := restart()
	require.Len(t, proposable(pool), 1)
	c.commit(pool, 10, item)

	pool = restart()
	require.NoError(t, pool.AddEvidence(variant(item, 2, 0)))
	require.Empty(t, proposable(pool))
}
