package index

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	"github.com/cometbft/cometbft/state/txindex"
	txkv "github.com/cometbft/cometbft/state/txindex/kv"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"
)

var (
	someValue     = rapid.SampledFrom([]string{"1", "2", "10", "2.5", "a", "a/1", "a/1/*", ""})
	someAttribute = rapid.Custom(func(t *rapid.T) abci.EventAttribute {
		return abci.EventAttribute{
			Key: rapid.SampledFrom([]string{"x", "y", ""}).Draw(t, "key"), Value: someValue.Draw(t, "value"), Index: rapid.IntRange(0, 5).Draw(t, "index") < 5,
		}
	})
	someEvent = rapid.Custom(func(t *rapid.T) abci.Event {
		return abci.Event{Type: rapid.SampledFrom([]string{"e", "f", ""}).Draw(t, "type"), Attributes: rapid.SliceOfN(someAttribute, 1, 3).Draw(t, "attributes")}
	})
	someCondition = rapid.SampledFrom([]string{
		"e.x = 'a'", "e.x = 'a/1'", "e.y = 1", "e.x > 1", "e.y <= 2.5", "f.x EXISTS", "e.x EXISTS", "e.y CONTAINS '1'",
		"tx.height = 1", "tx.height = 3", "tx.height >= 2", "tx.height < 4",
	})
)

// The first blocks may have been indexed by CometBFT, as in a home that has moved over.
func TestSearchesAnswerAsCometBFTsIndexDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		db := newDB(t)
		defer db.Close()
		reference, before, ours := txkv.NewTxIndex(dbm.NewMemDB()), txkv.NewTxIndex(db), newTxIndex(db)
		movedAt := rapid.Int64Range(1, 3).Draw(t, "moved at")
		var all []*abci.TxResult
		for height := int64(1); height <= 4; height++ {
			block := &txindex.Batch{}
			for index := range rapid.Uint32Range(0, 8).Draw(t, "txs") {
				padding := strings.Repeat(".", rapid.SampledFrom([]int{0, 0, chunkBytes / 3, chunkBytes}).Draw(t, "padding"))
				block.Ops = append(block.Ops, &abci.TxResult{
					Height: height, Index: index, Tx: fmt.Append(nil, height, index, padding),
					Result: abci.ExecTxResult{Events: rapid.SliceOfN(someEvent, 1, 3).Draw(t, "events")},
				})
			}
			all = append(all, block.Ops...)
			require.NoError(t, reference.AddBatch(block))
			if height < movedAt {
				require.NoError(t, before.AddBatch(block))
			} else {
				require.NoError(t, ours.AddBatch(block))
			}
		}
		for _, want := range all {
			got, err := ours.Get(types.Tx(want.Tx).Hash())
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
		exported := dbm.NewMemDB()
		require.NoError(t, Export(t.Context(), db, exported))
		for _, conditions := range rapid.SliceOfN(rapid.SliceOfN(someCondition, 1, 3), 10, 10).Draw(t, "queries") {
			q := query.MustCompile(strings.Join(conditions, " AND "))
			search := func(index txindex.TxIndexer) []*abci.TxResult {
				found, err := index.Search(t.Context(), q)
				require.NoError(t, err)
				slices.SortFunc(found, func(a, b *abci.TxResult) int {
					return cmp.Or(cmp.Compare(a.Height, b.Height), cmp.Compare(a.Index, b.Index))
				})
				return found
			}
			want := search(reference)
			require.Equal(t, want, search(ours), q.String())
			require.Equal(t, want, search(txkv.NewTxIndex(exported)), q.String())
			sketched := search(sketches{ours})
			require.Len(t, sketched, len(want))
			for i, sketch := range sketched {
				whole, err := ours.Get(sketch.Tx)
				require.NoError(t, err)
				require.Equal(t, want[i], whole)
			}
		}
		for height := int64(4); height > 0; height-- {
			require.NoError(t, ours.remove(height))
		}
		require.Empty(t, keysOf(t, db), "removing every block leaves something behind")
	})
}

func TestAReservedAttributeIsReportedAndTheRestIndexed(t *testing.T) {
	db := newDB(t)
	defer db.Close()
	index := newTxIndex(db)
	result := &abci.TxResult{Height: 1, Tx: []byte("tx"), Result: abci.ExecTxResult{Events: []abci.Event{
		{Type: "tx", Attributes: []abci.EventAttribute{{Key: "height", Value: "9", Index: true}}},
	}}}
	require.ErrorContains(t, index.AddBatch(&txindex.Batch{Ops: []*abci.TxResult{result}}), "tx.height is reserved")
	for text, count := range map[string]int{"tx.height = 1": 1, "tx.height = 9": 0} {
		found, err := index.Search(t.Context(), query.MustCompile(text))
		require.NoError(t, err)
		require.Len(t, found, count)
	}
}

func TestAChunkOfAnEarlierDataFormatIsReadAndRemoved(t *testing.T) {
	db := newDB(t)
	defer db.Close()
	want := &abci.TxResult{Height: 7, Tx: []byte("tx")}
	var chunk chunkWriter
	require.NoError(t, chunk.add(want))
	require.NoError(t, db.Set(locator(7, 0), chunk.plain))
	require.NoError(t, db.Set(types.Tx(want.Tx).Hash(), locator(7, 0)))
	got, err := newTxIndex(db).Get(types.Tx(want.Tx).Hash())
	require.NoError(t, err)
	require.Equal(t, want, got)
	require.NoError(t, newTxIndex(db).remove(7))
	require.Empty(t, keysOf(t, db))
}

func TestAHashNamesTheBestRunInItsBlock(t *testing.T) {
	for codes, best := range map[[3]uint32]uint32{{0, 0, 0}: 2, {1, 0, 1}: 1, {0, 1, 1}: 0, {1, 1, 1}: 2} {
		db, block := newDB(t), &txindex.Batch{}
		for i, code := range codes {
			block.Ops = append(block.Ops, &abci.TxResult{Height: 1, Index: uint32(i), Tx: []byte("tx"), Result: abci.ExecTxResult{Code: code}})
		}
		require.NoError(t, newTxIndex(db).AddBatch(block))
		got, err := newTxIndex(db).Get(types.Tx("tx").Hash())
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
