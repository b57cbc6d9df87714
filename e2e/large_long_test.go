//go:build long

package e2e

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/config"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestRecoveryWithTheLargestDefaultBlock(t *testing.T) {
	c := up(t, "--full-nodes", "1")
	c.do("kill 4")
	// The transactions pile up in a height that has begun, and so all go into the next.
	c.do("partition 0,1 2,3")
	_, err := c.clients[0].BroadcastTxSync(t.Context(), []byte("begin=now"))
	require.NoError(t, err)
	from, txBytes := c.height(0), config.DefaultMempoolConfig().MaxTxBytes
	fit := int(types.DefaultBlockParams().MaxBytes) / txBytes
	for i := range fit {
		tx := fmt.Sprintf("large%02d=", i)
		result, err := c.clients[0].BroadcastTxSync(t.Context(), []byte(tx+strings.Repeat(".", txBytes-len(tx))))
		require.NoError(t, err)
		require.Zero(t, result.Code, result.Log)
	}
	c.do("heal")
	largest := 0
	eventually(t, "the mempool to empty", func(ctx context.Context) bool {
		pending, err := c.clients[0].NumUnconfirmedTxs(ctx)
		return err == nil && pending.Total == 0
	})
	for height := from + 1; height <= c.height(0); height++ {
		page, err := c.clients[0].BlockchainInfo(t.Context(), height, height)
		require.NoError(t, err)
		largest = max(largest, page.BlockMetas[0].BlockSize)
	}
	require.Greater(t, largest, fit*txBytes)
	c.do("restart 4")
	c.exchange("afterwards", 4, 3)
	usage, err := c.manifest().Nodes[0].Usage()
	if err == nil {
		t.Logf("a block of %d MB took a peak of %d MB", largest/1e6, usage.Peak/1e6)
	}
}
