//go:build long

package e2e

import (
	"fmt"
	"testing"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

// load sends a node ten transactions at a time, and waits for the last of them, until it has reached
// a height. The load so sets the pace, and every machine makes much the same chain. Keys repeat.
func (c *cluster) load(node int, sent *int, until int64) {
	next := func() types.Tx {
		*sent++
		return fmt.Appendf(nil, "key%02d=%058d", *sent%100, *sent)
	}
	for height := int64(0); height < until; {
		batch := c.clients[node].NewBatch()
		for range 9 {
			_, err := batch.BroadcastTxAsync(c.t.Context(), next())
			require.NoError(c.t, err)
		}
		last, err := batch.BroadcastTxCommit(c.t.Context(), next())
		require.NoError(c.t, err)
		_, err = batch.Send(c.t.Context())
		require.NoError(c.t, err)
		require.Positive(c.t, last.Height)
		height = last.Height
	}
}

// Single readings differ by a megabyte or two with the collector's phase, so this compares means.
func TestResidentMemoryLevelsOff(t *testing.T) {
	const step, readings = 1000, 10
	c := up(t, "-n", "1", "--set", "log_level=warn")
	var sent int
	private := map[int64]int64{}
	for height := int64(step); height <= 75_000; height += step {
		c.load(0, &sent, height)
		private[height] = c.memory(fmt.Sprintf("at height %d, after %d transactions", height, sent), 0).Private
	}
	meanUpTo := func(height int64) (mean int64) {
		for i := range int64(readings) {
			mean += private[height-i*step] / readings
		}
		t.Logf("in the mean up to height %d: %.1f MB private", height, float64(mean)/1e6)
		return mean
	}
	level := meanUpTo(50_000)
	require.Less(t, meanUpTo(75_000)-level, int64(2e6), "80 bytes a height would show")
	require.Less(t, level-private[step], int64(35e6), "write buffers have grown beyond what this load needs")
}
