package kv

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/wire"
)

var founder = ed25519.GenPrivKeyFromSecret([]byte("founder")).PubKey()

type driver struct {
	testing.TB
	*App
}

func open(t testing.TB, options Options) driver {
	app, err := Open(t.TempDir(), options)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, app.Close()) })
	return driver{t, app}
}

func (d driver) start() driver {
	params := types.DefaultConsensusParams().ToProto()
	_, err := d.InitChain(d.Context(), &abci.RequestInitChain{
		ConsensusParams: &params,
		Validators:      []abci.ValidatorUpdate{types.TM2PB.NewValidatorUpdate(founder, 10)},
	})
	require.NoError(d, err)
	return d
}

func (d driver) finalize(txs ...types.Tx) *abci.ResponseFinalizeBlock {
	response, err := d.FinalizeBlock(d.Context(), &abci.RequestFinalizeBlock{Height: d.info().LastBlockHeight + 1, Txs: types.Txs(txs).ToSliceOfBytes()})
	require.NoError(d, err)
	return response
}

func (d driver) block(txs ...types.Tx) *abci.ResponseFinalizeBlock {
	response := d.finalize(txs...)
	_, err := d.Commit(d.Context(), &abci.RequestCommit{})
	require.NoError(d, err)
	return response
}

func (d driver) info() *abci.ResponseInfo {
	info, err := d.Info(d.Context(), &abci.RequestInfo{})
	require.NoError(d, err)
	return info
}

func (d driver) value(key string) string {
	response, err := d.Query(d.Context(), &abci.RequestQuery{Data: []byte(key)})
	require.NoError(d, err)
	return string(response.Value)
}

func (d driver) check(tx types.Tx) uint32 {
	response, err := d.CheckTx(d.Context(), &abci.RequestCheckTx{Tx: tx})
	require.NoError(d, err)
	return response.Code
}

func codes(block *abci.ResponseFinalizeBlock) (all []uint32) {
	for _, result := range block.TxResults {
		all = append(all, result.Code)
	}
	return all
}

func TestReadsSeeEarlierWritesOfTheirBlock(t *testing.T) {
	app := open(t, Options{}).start()
	results := app.block(Get("1", "a"), types.Tx("a=x=y"), Get("2", "a"), Set("3", "a", ""), Get("4", "a"), Set("5", "a", "z")).TxResults
	require.Empty(t, results[0].Data)
	require.Equal(t, "x=y", string(results[2].Data))
	require.Empty(t, results[4].Data)
	require.Equal(t, "z", app.value("a"))
}

func TestATransactionRunsOnce(t *testing.T) {
	app := open(t, Options{}).start()
	first := types.Tx("a=1")
	require.Equal(t, abci.CodeTypeOK, app.check(first))
	require.Equal(t, []uint32{0, 0, CodeRepeat}, codes(app.block(first, types.Tx("a=2"), first)))
	require.Equal(t, CodeRepeat, app.check(first))
	require.Equal(t, []uint32{CodeRepeat}, codes(app.block(first)))
	require.Equal(t, "2", app.value("a"))
}

var malformed = []string{"", "a", "=1", "get:1", "get:1:", "set:a=1", "val:1:ed25519:AAAA:1", "val:1:rsa:AAAA:1",
	strings.Repeat("k", MaxKeyBytes+1) + "=1", string(SetPower("1", founder, -1))}

func TestMalformedTransactionsChangeNothing(t *testing.T) {
	app := open(t, Options{}).start()
	before := app.block().AppHash
	for _, tx := range malformed {
		require.Equal(t, CodeMalformed, app.check(types.Tx(tx)), tx)
		require.Equal(t, before, app.block(types.Tx(tx)).AppHash, tx)
	}
}

func TestTheHashDependsOnTheStateAndNotOnItsHistory(t *testing.T) {
	a, b, c := types.Tx("a=1"), types.Tx("b=1"), types.Tx("a=2")
	one, other, different := open(t, Options{}).start(), open(t, Options{}).start(), open(t, Options{}).start()
	other.block(b)
	other.block(a)
	hash := one.block(a, b, c).AppHash
	require.Equal(t, hash, other.block(c).AppHash)
	require.NotEqual(t, hash, different.block(c, b, a).AppHash)
}

func TestOnlyCommittedBlocksSurviveARestart(t *testing.T) {
	dir := t.TempDir()
	opened, err := Open(dir, Options{})
	require.NoError(t, err)
	app := driver{t, opened}.start()
	hash := app.block(types.Tx("a=1")).AppHash
	app.finalize(types.Tx("a=2"))
	require.Equal(t, "1", app.value("a"))
	require.NoError(t, app.Close())

	app.App, err = Open(dir, Options{})
	require.NoError(t, err)
	defer app.Close()
	require.Equal(t, int64(1), app.info().LastBlockHeight)
	require.Equal(t, hash, app.info().LastBlockAppHash)
	require.Equal(t, "1", app.value("a"))
}

func TestRollbackUndoesOneBlock(t *testing.T) {
	app := open(t, Options{}).start()
	app.block(types.Tx("a=1"))
	before := app.info()
	undone := []types.Tx{types.Tx("a=2"), types.Tx("a=3"), types.Tx("b=1")}
	hash := app.block(undone...).AppHash
	require.NoError(t, app.Rollback(1))
	require.Equal(t, before, app.info())
	require.Equal(t, "1", app.value("a"))
	require.Empty(t, app.value("b"))
	require.ErrorContains(t, app.Rollback(0), "cannot go back")
	require.Equal(t, hash, app.block(undone...).AppHash)
}

func TestValidatorUpdatesAreAlwaysOnesThatTheEngineTakes(t *testing.T) {
	app := open(t, Options{}).start()
	guest, passing := ed25519.GenPrivKey().PubKey(), ed25519.GenPrivKey().PubKey()
	block := app.block(
		SetPower("last", founder, 0),
		SetPower("unknown", guest, 0),
		SetPower("too much", guest, types.MaxTotalVotingPower),
		SetPower("key type", secp256k1.GenPrivKey().PubKey(), 1),
		SetPower("1", guest, 3), SetPower("2", guest, 4),
		SetPower("in", passing, 1), SetPower("out", passing, 0),
	)
	require.Equal(t, []uint32{CodeBadUpdate, CodeBadUpdate, CodeBadUpdate, CodeBadUpdate, 0, 0, 0, 0}, codes(block))
	require.Equal(t, []abci.ValidatorUpdate{types.TM2PB.NewValidatorUpdate(guest, 4)}, block.ValidatorUpdates)
	require.Equal(t, []abci.ValidatorUpdate{types.TM2PB.NewValidatorUpdate(founder, 0)}, app.block(SetPower("now", founder, 0)).ValidatorUpdates)
}

// snapshotSource has a snapshot of several chunks at height 2, and has since moved on.
func snapshotSource(t *testing.T) (*abci.Snapshot, [][]byte) {
	source := open(t, Options{SnapshotInterval: 2}).start()
	var txs []types.Tx
	for i := range 150 {
		txs = append(txs, Set("", fmt.Sprint("key", i), strings.Repeat("v", 10_000)))
	}
	source.block(txs...)
	source.block(types.Tx("a=then"))
	source.block(types.Tx("a=now"))
	list, err := source.ListSnapshots(t.Context(), &abci.RequestListSnapshots{})
	require.NoError(t, err)
	offer := list.Snapshots[0]
	require.Greater(t, offer.Chunks, uint32(2))
	var chunks [][]byte
	for index := range offer.Chunks {
		loaded, err := source.LoadSnapshotChunk(t.Context(), &abci.RequestLoadSnapshotChunk{Height: offer.Height, Format: offer.Format, Chunk: index})
		require.NoError(t, err)
		chunks = append(chunks, loaded.Chunk)
	}
	return offer, chunks
}

// apply returns the first result that is not ACCEPT, or the last.
func (d driver) apply(offer *abci.Snapshot, chunks [][]byte) (result abci.ResponseApplySnapshotChunk_Result) {
	offered, err := d.OfferSnapshot(d.Context(), &abci.RequestOfferSnapshot{Snapshot: offer, AppHash: offer.Hash})
	require.NoError(d, err)
	require.Equal(d, abci.ResponseOfferSnapshot_ACCEPT, offered.Result)
	for index, chunk := range chunks {
		applied, err := d.ApplySnapshotChunk(d.Context(), &abci.RequestApplySnapshotChunk{Index: uint32(index), Chunk: chunk})
		require.NoError(d, err)
		if result = applied.Result; result != abci.ResponseApplySnapshotChunk_ACCEPT {
			break
		}
	}
	return result
}

func TestOnlyATrueSnapshotIsRestored(t *testing.T) {
	offer, chunks := snapshotSource(t)
	app := open(t, Options{})

	var altered [][]byte
	for _, chunk := range chunks {
		altered = append(altered, bytes.ReplaceAll(chunk, []byte("then"), []byte("fake")))
	}
	require.Equal(t, abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT, app.apply(offer, altered))
	require.Empty(t, app.value("a"))

	// 2¹⁶ copies of an entry add nothing to the digest.
	padded := wire.Writer(bytes.Clone(chunks[0]))
	for range 1 << 16 {
		appendEntry(&padded, entry{entryKey(kindValue, []byte("planted")), []byte("x")})
	}
	require.Equal(t, abci.ResponseApplySnapshotChunk_RETRY, app.apply(offer, append([][]byte{padded}, chunks[1:]...)))

	require.Equal(t, abci.ResponseApplySnapshotChunk_ACCEPT, app.apply(offer, chunks))
	require.Equal(t, int64(2), app.info().LastBlockHeight)
	require.Equal(t, offer.Hash, app.info().LastBlockAppHash)
	require.Equal(t, "then", app.value("a"))
	require.Equal(t, CodeRepeat, app.check(types.Tx("a=then")))
	require.Equal(t, []uint32{CodeBadUpdate}, codes(app.block(SetPower("", founder, 0))))
}

func FuzzParse(f *testing.F) {
	for _, tx := range append(malformed, "a=1", "get:1:a", string(SetPower("1", founder, 1))) {
		f.Add([]byte(tx))
	}
	f.Fuzz(func(t *testing.T, tx []byte) {
		if parsed, err := parse(tx); err == nil {
			require.NotEmpty(t, parsed.key)
			require.GreaterOrEqual(t, parsed.power, int64(0))
		}
	})
}

func FuzzDecodeChunk(f *testing.F) {
	chunk := wire.Writer{format}
	appendEntry(&chunk, entry{chainKey, []byte("{}")})
	f.Add([]byte(chunk))
	appendEntry(&chunk, entry{summaryKey, []byte("forged")})
	f.Add([]byte(chunk))
	f.Fuzz(func(t *testing.T, chunk []byte) {
		entries, _ := decodeChunk(chunk, 0, 1)
		for _, e := range entries {
			require.Equal(t, byte(entryPrefix), e.key[0])
		}
	})
}

// BenchmarkBlock times blocks of 1,000 writes on stores of two sizes.
func BenchmarkBlock(b *testing.B) {
	for _, stored := range []int{20_000, 200_000} {
		b.Run(fmt.Sprint(stored, " keys"), func(b *testing.B) {
			app, written := open(b, Options{}).start(), 0
			block := func() {
				txs := make([]types.Tx, 1000)
				for i := range txs {
					txs[i] = Set("", fmt.Sprint(written), "value")
					written++
				}
				app.block(txs...)
			}
			for written < stored {
				block()
			}
			for b.Loop() {
				block()
			}
		})
	}
}
