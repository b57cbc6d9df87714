package index

import (
	"crypto/rand"
	"encoding/base64"
	"errors"
	"syscall"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/node/internal/feed"
)

// fullBlock is like those of the throughput case of "oort bench".
func fullBlock(b *testing.B, height int64, size int) feed.Block {
	txs, raw := make([][]byte, size), make([]byte, 192)
	for i := range txs {
		_, _ = rand.Read(raw)
		txs[i] = base64.RawURLEncoding.AppendEncode(nil, raw)
		txs[i][16] = '='
	}
	results, err := kvstore.NewInMemoryApplication().FinalizeBlock(b.Context(), &abci.RequestFinalizeBlock{Txs: txs})
	require.NoError(b, err)
	return feed.Block{Block: &types.Block{Header: types.Header{Height: height}, Data: types.Data{Txs: types.ToTxs(txs)}}, ResultFinalizeBlock: *results}
}

func processTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	require.NoError(b, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkIndexing reports the CPU time of the process, since Pebble merges files in the background.
func BenchmarkIndexing(b *testing.B) {
	const blocks, size = 40, 5000
	var chain []feed.Block
	for height := range int64(blocks) {
		chain = append(chain, fullBlock(b, height+1, size))
	}
	before := processTime(b)
	for b.Loop() {
		db, err := database.Open("index", b.TempDir(), dbm.PebbleDBBackend, 8<<20)
		require.NoError(b, err)
		index := InDatabase(db, false)
		for _, block := range chain {
			require.NoError(b, errors.Join(index.local.write(block)))
		}
		require.NoError(b, index.Close())
	}
	b.ReportMetric(float64(processTime(b)-before)/float64(b.N*blocks*size), "cpu-ns/tx")
}
