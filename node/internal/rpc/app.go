package rpc

import (
	"github.com/cometbft/cometbft/libs/bytes"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/types"
)

// These routes call the application, which the engine needs too.

func (r *routes) abciQuery(
	call *rpctypes.Context, path string, data bytes.HexBytes, height int64, prove bool,
) (*ctypes.ResultABCIQuery, error) {
	if err := moveTo(call.Context(), appLane); err != nil {
		return nil, err
	}
	return r.comet.ABCIQuery(call, path, data, height, prove)
}

func (r *routes) abciInfo(call *rpctypes.Context) (*ctypes.ResultABCIInfo, error) {
	if err := moveTo(call.Context(), appLane); err != nil {
		return nil, err
	}
	return r.comet.ABCIInfo(call)
}

func (r *routes) checkTx(call *rpctypes.Context, tx types.Tx) (*ctypes.ResultCheckTx, error) {
	if err := moveTo(call.Context(), appLane); err != nil {
		return nil, err
	}
	return r.comet.CheckTx(call, tx)
}

type unconfirmedResult struct {
	Count      int         `json:"n_txs"`
	Total      int         `json:"total"`
	TotalBytes int64       `json:"total_bytes"`
	Txs        placeholder `json:"txs"`
}

// unconfirmedTxs waits while the application commits.
func (r *routes) unconfirmedTxs(call *rpctypes.Context, limit *int) (*unconfirmedResult, error) {
	if err := moveTo(call.Context(), appLane); err != nil {
		return nil, err
	}
	pending, err := r.comet.UnconfirmedTxs(call, limit)
	if err != nil {
		return nil, err
	}
	txs := listOf(call.Context(), pending.Txs, func(tx types.Tx) (*types.Tx, error) { return &tx, nil })
	return &unconfirmedResult{Count: pending.Count, Total: pending.Total, TotalBytes: pending.TotalBytes, Txs: txs}, nil
}
