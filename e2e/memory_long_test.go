//go:build long

package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Pebble's write buffers and caches start small, outside Go's heap. Filling them takes tens of
// thousands of small blocks.
func TestResidentMemoryLevelsOff(t *testing.T) {
	c := up(t, "-n", "1", "--set", "consensus.create_empty_blocks_interval=1us", "--set", "log_level=warn")
	c.pump(64, 10*time.Millisecond, 0)
	private := map[int64]int64{}
	for _, height := range []int64{1000, 10_000, 30_000, 50_000} {
		c.reach(0, height)
		private[height] = c.memory(fmt.Sprint("at height ", height), 0).Private
	}
	require.Less(t, private[50_000]-private[30_000], int64(10e6), "500 bytes a height would show")
}
