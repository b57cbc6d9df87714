package index

import (
	"errors"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestAReservedAttributeIsReportedAndTheRestIndexed(t *testing.T) {
	x := InDatabase(newDB(t), false)
	defer x.Close()
	events := []abci.Event{event("tx", "height", "9"), event("block", "height", "9"), event("e", "x", "1")}
	refused, err := x.local.write(blockOf(1, events, events))
	require.NoError(t, err)
	require.ErrorContains(t, refused, "tx.height is reserved")
	require.ErrorContains(t, refused, "block.height is reserved")
	require.Empty(t, searchTxs(t, x, "tx.height = 9"))
	require.Len(t, searchTxs(t, x, "tx.height = 1 AND e.x = 1"), 1)
	require.Len(t, searchBlocks(t, x, "block.height = 1 AND e.x = 1"), 1)
}

func TestAChunkOfAnEarlierDataFormatIsReadAndRemoved(t *testing.T) {
	db := newDB(t)
	defer db.Close()
	want := &abci.TxResult{Height: 7, Tx: []byte("tx")}
	var chunk chunkWriter
	require.NoError(t, chunk.add(want))
	require.NoError(t, db.Set(locator(7, 0), chunk.plain))
	require.NoError(t, db.Set(types.Tx(want.Tx).Hash(), locator(7, 0)))
	got, err := txIndex{db}.get(types.Tx(want.Tx).Hash())
	require.NoError(t, err)
	require.Equal(t, want, got)
	require.NoError(t, txIndex{db}.remove(7))
	require.Empty(t, keysOf(t, db))
}

func TestAHashNamesTheBestRunInItsBlock(t *testing.T) {
	for codes, best := range map[[3]uint32]uint32{{0, 0, 0}: 2, {1, 0, 1}: 1, {0, 1, 1}: 0, {1, 1, 1}: 2} {
		db := newDB(t)
		var block []*abci.TxResult
		for i, code := range codes {
			block = append(block, &abci.TxResult{Height: 1, Index: uint32(i), Tx: []byte("tx"), Result: abci.ExecTxResult{Code: code}})
		}
		require.NoError(t, errors.Join(txIndex{db}.add(block, false)))
		got, err := txIndex{db}.get(types.Tx("tx").Hash())
		require.NoError(t, err)
		require.Equal(t, best, got.Index, codes)
		require.NoError(t, db.Close())
	}
}

func FuzzResultIn(f *testing.F) {
	f.Add([]byte{4, 1, 'a', 2, 'b', 'c'}, 5)
	f.Fuzz(func(t *testing.T, chunk []byte, index int) {
		if result, err := resultIn(chunk, index); err == nil {
			require.Contains(t, string(chunk), string(result))
		}
	})
}
