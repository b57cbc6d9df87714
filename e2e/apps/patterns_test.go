//go:build long

package apps

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	abciserver "github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet"
)

const maxGas = 10

func TestOwnMempoolKeepsItsGasLimit(t *testing.T) {
	const sent = 200
	n := startPooled(t, func(int64) types.Txs { return nil }, "consensus.timeout_commit=200ms")
	for i := range sent {
		_, err := n.Client(i%n.validators()).BroadcastTxSync(n.ctx, fmt.Append(nil, "tx", i))
		require.NoError(t, err)
	}
	committed, fullest := 0, 0
	for height := int64(1); committed < sent; height++ {
		require.Less(t, height, int64(sent), "only %d transactions were committed", committed)
		n.waitForHeight(0, height)
		gas := len(n.block(0, height).Block.Txs)
		committed, fullest = committed+gas, max(fullest, gas)
	}
	require.Equal(t, maxGas, fullest, "the gas of the fullest block")
	require.Equal(t, sent, committed)
	n.admitNewcomer()
}

func TestOwnMempoolThatInjectsKeepsTheIdlePace(t *testing.T) {
	const interval, blocks = 500 * time.Millisecond, 10
	n := startPooled(t, func(height int64) types.Txs { return types.Txs{fmt.Append(nil, "price at ", height)} },
		"consensus.create_empty_blocks_interval="+interval.String())
	// A busy machine only makes blocks rarer. Half is allowed for those that were already under way.
	requireIdlePace := func() {
		began := time.Now()
		n.waitForHeight(0, n.height(0)+blocks)
		require.Greater(t, time.Since(began), blocks*interval/2, "the time that %d idle blocks took", blocks)
	}
	requireIdlePace()

	tx := types.Tx("tx")
	_, err := n.Client(0).BroadcastTxSync(n.ctx, tx)
	require.NoError(t, err)
	n.waitFor("the transaction", func() bool {
		_, err := n.Client(0).Tx(n.ctx, tx.Hash(), false)
		return err == nil
	})
	requireIdlePace()
	n.admitNewcomer()
}

func TestOwnMempoolKeepsEqualPlaceholders(t *testing.T) {
	placeholders := types.Txs{types.Tx("{}"), types.Tx("{}")}
	n := startPooled(t, func(int64) types.Txs { return placeholders })
	n.waitForHeight(0, 2)
	require.Equal(t, placeholders, n.block(0, 2).Block.Txs)
	n.admitNewcomer()
}

// startPooled runs four validators with mempool.type = "app", each with a pooledApp over a socket.
func startPooled(t *testing.T, inject func(height int64) types.Txs, settings ...string) *network {
	spec := testnet.Spec{
		Roster: testnet.Roster{Powers: testnet.EqualPowers(4), FullNodes: 1}, Binary: program(t, "oort"),
		MaxGas: maxGas, Settings: append(settings, "mempool.type=app"),
	}
	sockets := t.TempDir()
	for node := range spec.Size() {
		address := "unix://" + filepath.Join(sockets, fmt.Sprint(node))
		server := abciserver.NewSocketServer(address, &pooledApp{inject: inject, seen: map[string]bool{}})
		require.NoError(t, server.Start())
		t.Cleanup(func() { require.NoError(t, server.Stop()) })
		spec.Apps = append(spec.Apps, address)
	}
	return startNetwork(t, t.TempDir(), spec)
}

// A pooledApp has its own mempool, of transactions that take 1 gas each. It keeps maxGas when it
// proposes and trusts others to, but demands that a block begin with what it would inject.
type pooledApp struct {
	abci.BaseApplication
	inject func(height int64) types.Txs

	mu              sync.Mutex
	seen            map[string]bool
	pending, unsent [][]byte
}

func (a *pooledApp) InsertTx(_ context.Context, request *abci.RequestInsertTx) (*abci.ResponseInsertTx, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.seen[string(request.Tx)] {
		a.seen[string(request.Tx)] = true
		a.pending, a.unsent = append(a.pending, request.Tx), append(a.unsent, request.Tx)
	}
	return &abci.ResponseInsertTx{}, nil
}

func (a *pooledApp) CheckTx(ctx context.Context, request *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	_, err := a.InsertTx(ctx, &abci.RequestInsertTx{Tx: request.Tx})
	return &abci.ResponseCheckTx{GasWanted: 1}, err
}

func (a *pooledApp) ReapTxs(context.Context, *abci.RequestReapTxs) (*abci.ResponseReapTxs, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	response := &abci.ResponseReapTxs{Txs: a.unsent}
	a.unsent = nil
	return response, nil
}

// PrepareProposal takes the newest, which differ most between validators.
func (a *pooledApp) PrepareProposal(_ context.Context, request *abci.RequestPrepareProposal) (*abci.ResponsePrepareProposal, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	newest := a.pending[max(0, len(a.pending)-maxGas):]
	return &abci.ResponsePrepareProposal{Txs: slices.Concat(a.inject(request.Height).ToSliceOfBytes(), newest)}, nil
}

func (a *pooledApp) ProcessProposal(_ context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	for i, injected := range a.inject(request.Height) {
		if i >= len(request.Txs) || !slices.Equal(request.Txs[i], injected) {
			return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
		}
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}

func (a *pooledApp) FinalizeBlock(ctx context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, tx := range request.Txs {
		a.seen[string(tx)] = true
		a.pending = slices.DeleteFunc(a.pending, func(held []byte) bool { return slices.Equal(held, tx) })
	}
	return a.BaseApplication.FinalizeBlock(ctx, request)
}
