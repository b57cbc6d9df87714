package mempool

import (
	"math"
	"path/filepath"
	"testing"

	abcicli "github.com/cometbft/cometbft/abci/client"
	"github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/proxy"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestReapingTakesTheOldestThatFit(t *testing.T) {
	p := newPool(t)
	require.False(t, p.Pending())
	txs := types.Txs{types.Tx("gas 5"), types.Tx("gas 6"), types.Tx("gas 1")}
	p.accept(txs...)
	<-p.TxsAvailable()
	require.True(t, p.Pending())
	require.Equal(t, txs, p.ReapMaxBytesMaxGas(-1, -1))
	require.Equal(t, txs[:1], p.ReapMaxBytesMaxGas(-1, 10))
	require.Equal(t, txs[:2], p.ReapMaxBytesMaxGas(types.ComputeProtoSizeForTxs(txs)-1, math.MaxInt64))
	require.Equal(t, txs[:2], p.ReapMaxTxs(2))
	tx, gas, spread, found := p.Lookup(txs[1].Key())
	require.Equal(t, []any{txs[1], int64(6), false, true}, []any{tx, gas, spread, found})

	require.NoError(t, p.RemoveTxByKey(txs[1].Key()))
	require.ErrorIs(t, p.RemoveTxByKey(txs[1].Key()), cmtmempool.ErrTxNotFound)
	require.Equal(t, types.Txs{txs[0], txs[2]}, p.ReapMaxTxs(-1))
	require.EqualValues(t, 10, p.SizeBytes())
	p.Flush()
	require.Zero(t, p.Size())
}

func TestProtoSizeIsCometBFTs(t *testing.T) {
	for _, size := range []int{0, 1, 127, 128, 16383, 16384, 1 << 21} {
		tx := make(types.Tx, size)
		require.Equal(t, types.ComputeProtoSizeForTxs(types.Txs{tx}), protoSize(tx))
	}
}

func TestEachLimitHasItsError(t *testing.T) {
	p := newPool(t, func(c *Config) {
		c.Settings.Size, c.Settings.MaxTxsBytes, c.Settings.MaxTxBytes = 2, 30, 25
		c.State.ConsensusParams.Block.MaxGas = 100
	})
	response, err := p.send(types.Tx("gas 101"))
	require.NoError(t, err)
	require.Contains(t, response.Log, "greater than max gas")
	require.NotZero(t, response.Code)
	_, err = p.send(make(types.Tx, 26))
	require.ErrorAs(t, err, &cmtmempool.ErrTxTooLarge{})

	p.accept(make(types.Tx, 25))
	_, err = p.send(make(types.Tx, 25))
	require.ErrorIs(t, err, cmtmempool.ErrTxInCache)
	_, err = p.send(make(types.Tx, 6))
	require.ErrorAs(t, err, &cmtmempool.ErrMempoolIsFull{})
	p.accept(types.Tx("a"))
	_, err = p.send(types.Tx("b"))
	require.ErrorAs(t, err, &cmtmempool.ErrMempoolIsFull{})
	p.commit(types.Tx("a"))
	p.accept(types.Tx("b"))
}

func TestAnInvalidTransactionIsCheckedAgainUnlessKept(t *testing.T) {
	for _, keep := range []bool{false, true} {
		p := newPool(t, func(c *Config) { c.Settings.KeepInvalidTxsInCache = keep })
		response, _ := p.send(step(1))
		require.EqualValues(t, 7, response.Code)
		p.accept(step(0))
		_, err := p.send(step(1))
		require.Equal(t, keep, err != nil)
	}
}

func TestRecheckEvictsWhatABlockMadeInvalid(t *testing.T) {
	for recheck, want := range map[bool]types.Txs{true: {step(2)}, false: {step(0), step(2)}} {
		p := newPool(t, func(c *Config) { c.Settings.Recheck = recheck })
		p.accept(step(0), step(1), step(2))
		p.commit(step(1))
		require.Equal(t, want, p.ReapMaxTxs(-1))
	}
}

func TestATransactionCommittedBeforeItsCheckStaysOut(t *testing.T) {
	p := newPool(t)
	tx, answer := types.Tx("quick"), make(chan *abci.ResponseCheckTx, 1)
	p.Lock()
	require.NoError(t, p.CheckTx(tx, func(response *abci.ResponseCheckTx) { answer <- response }, cmtmempool.TxInfo{}))
	require.True(t, p.holds(tx), "Lookup does not wait for the commit")
	p.update(abci.CodeTypeOK, types.Txs{tx})
	p.Unlock()
	require.Zero(t, (<-answer).Code)
	require.Zero(t, p.Size())
}

func TestAnApplicationInAnotherProcessSeesTransactionsInOrder(t *testing.T) {
	for _, transport := range []string{"socket", "grpc"} {
		t.Run(transport[:1], func(t *testing.T) { // a socket's path must be short
			address := "unix://" + filepath.Join(t.TempDir(), "s")
			app := &ledger{}
			service, err := server.NewServer(address, transport, app)
			require.NoError(t, err)
			require.NoError(t, service.Start())
			t.Cleanup(func() { _ = service.Stop() })
			client, err := abcicli.NewClient(address, transport, true)
			require.NoError(t, err)
			require.NoError(t, client.Start())
			t.Cleanup(func() { _ = client.Stop() })

			p := newPool(t, func(c *Config) { c.App = proxy.NewAppConnMempool(client, proxy.NopMetrics()) })
			p.app = app
			txs := numbered("step", 300)
			for _, tx := range txs {
				require.NoError(t, p.CheckTx(tx, nil, cmtmempool.TxInfo{}))
			}
			eventually(t, "all are checked", func() bool { return p.Size() == len(txs) })
			p.commit(txs[:100]...)
			require.Equal(t, txs[100:], p.ReapMaxTxs(-1))
		})
	}
}

func TestTheNopTypeRefusesEverything(t *testing.T) {
	p := newPool(t, func(c *Config) { c.Settings.Type = cmtconfig.MempoolTypeNop })
	_, err := p.send(types.Tx("a"))
	require.ErrorContains(t, err, "nop")
	p.commit(types.Tx("a"))
	require.False(t, p.Pending())
}
