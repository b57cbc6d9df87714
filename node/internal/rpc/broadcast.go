package rpc

import (
	"context"
	"errors"
	"fmt"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/mempool"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"
)

// Transactions are taken while the node catches up too: it passes them on to its peers.

func (r *routes) broadcastAsync(call *rpctypes.Context, tx types.Tx) (*ctypes.ResultBroadcastTx, error) {
	defer stepAside(call.Context())()
	if err := r.Mempool.CheckTx(tx, nil, mempool.TxInfo{}); err != nil {
		return nil, err
	}
	return &ctypes.ResultBroadcastTx{Hash: tx.Hash()}, nil
}

func (r *routes) broadcastSync(call *rpctypes.Context, tx types.Tx) (*ctypes.ResultBroadcastTx, error) {
	checked, err := r.check(call.Context(), tx)
	if err != nil {
		return nil, err
	}
	return &ctypes.ResultBroadcastTx{
		Code: checked.Code, Data: checked.Data, Log: checked.Log, Codespace: checked.Codespace, Hash: tx.Hash(),
	}, nil
}

func (r *routes) broadcastCommit(call *rpctypes.Context, tx types.Tx) (*ctypes.ResultBroadcastTxCommit, error) {
	ctx, key := call.Context(), tx.Key()
	committed, forget := r.Announcer.expect(key)
	defer forget()
	checked, err := r.check(ctx, tx)
	if err != nil {
		return nil, err
	}
	result := &ctypes.ResultBroadcastTxCommit{CheckTx: *checked, Hash: key[:]}
	if checked.IsErr() {
		return result, nil
	}
	defer stepAside(ctx)()
	select {
	case executed := <-committed:
		result.TxResult, result.Height = executed.Result, executed.Height
		return result, nil
	case <-time.After(r.Config.TimeoutBroadcastTxCommit):
		// Clients match on these words, which are CometBFT's.
		return nil, errors.New("timed out waiting for tx to be included in a block")
	case <-ctx.Done():
		return nil, fmt.Errorf("stopped waiting for a block, which may still take the transaction: %w",
			context.Cause(ctx))
	}
}

func (r *routes) check(ctx context.Context, tx types.Tx) (*abci.ResponseCheckTx, error) {
	defer stepAside(ctx)()
	answer := make(chan *abci.ResponseCheckTx, 1)
	respond := func(response *abci.ResponseCheckTx) { answer <- response }
	if err := r.Mempool.CheckTx(tx, respond, mempool.TxInfo{}); err != nil {
		return nil, err
	}
	select {
	case response := <-answer:
		return response, nil
	case <-ctx.Done():
		return nil, fmt.Errorf("broadcast confirmation not received: %w", context.Cause(ctx))
	}
}
