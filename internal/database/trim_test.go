package database

import (
	"encoding/binary"
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/stretchr/testify/require"
)

func TestAWriteBufferFollowsTheLoad(t *testing.T) {
	const limit, heights = 4 << 20, 20 * trimInterval
	db, err := Open("blocks", "", dbm.MemDBBackend, limit)
	require.NoError(t, err)
	defer db.Close()
	height := int64(0)
	bufferAfter := func(bytesPerHeight int) uint64 {
		for range heights {
			height++
			require.NoError(t, db.Set(binary.BigEndian.AppendUint64(nil, uint64(height)), make([]byte, bytesPerHeight)))
			require.NoError(t, Trim(db, height))
		}
		require.NoError(t, db.(adapter).db.Flush())
		return db.(adapter).db.Metrics().MemTable.Size
	}
	require.LessOrEqual(t, bufferAfter(700), uint64(limit/2))
	require.Equal(t, uint64(limit), bufferAfter(5000))
}
