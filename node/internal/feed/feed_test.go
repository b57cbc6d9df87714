package feed

import (
	"context"
	"testing"
	"testing/synctest"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestAWorkerLagsOnlySoFar(t *testing.T) {
	for name, test := range map[string]struct {
		txBytes int
		most    int64
	}{
		"small blocks":             {txBytes: 1, most: MaxBlocks + 2}, // one at the worker, and one waiting in Add
		"large blocks":             {txBytes: maxBytes / 4, most: 3},
		"larger than all its room": {txBytes: maxBytes + 1, most: 1},
	} {
		synctest.Test(t, func(t *testing.T) {
			const total = 2 * MaxBlocks
			var seen int64
			resume, txs := make(chan struct{}), types.Txs{make([]byte, test.txBytes)}
			queue := NewQueue(0, func(block Block) {
				<-resume
				seen++
				require.Equal(t, seen, block.Block.Height)
			})
			go func() {
				for height := range int64(total) {
					queue.Add(Block{Block: &types.Block{Header: types.Header{Height: height + 1}, Data: types.Data{Txs: txs}}})
				}
			}()
			synctest.Wait()
			added, done := queue.Heights()
			require.Equal(t, []int64{test.most, 0}, []int64{added, done}, name)
			cancelled, cancel := context.WithCancel(t.Context())
			cancel()
			require.ErrorIs(t, queue.Wait(cancelled, 1), context.Canceled)

			close(resume)
			require.NoError(t, queue.Wait(t.Context(), total))
			require.Equal(t, int64(total), seen)
			queue.Close()
		})
	}
}
