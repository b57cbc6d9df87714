package rpc

import (
	"context"
	"errors"
	"fmt"

	"github.com/cometbft/cometbft/rpc/core"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/consensus"
)

// A block is stored before it is executed. "Latest" means the last one executed on every route, so
// that a client finds its results and its state. One that is asked for by height is served as soon as
// it is stored: the client may have heard of it from another node.

// executed is the last height that the application has committed. The block store may be one ahead.
func (r *routes) executed() int64 {
	added, _ := r.Announcer.Heights()
	return added
}

type executedBlocks struct {
	sm.BlockStore
	executed func() int64
}

func (b executedBlocks) Height() int64 { return min(b.BlockStore.Height(), b.executed()) }

func (r *routes) at(height *int64) *core.Environment {
	if height == nil {
		return r.latest
	}
	return r.comet
}

type heightRoute[Result any] = func(*core.Environment, *rpctypes.Context, *int64) (Result, error)

func byHeight[Result any](r *routes, route heightRoute[Result]) func(*rpctypes.Context, *int64) (Result, error) {
	return func(call *rpctypes.Context, height *int64) (Result, error) { return route(r.at(height), call, height) }
}

func (r *routes) validators(
	call *rpctypes.Context, height *int64, page, perPage *int,
) (*ctypes.ResultValidators, error) {
	return r.at(height).Validators(call, height, page, perPage)
}

func (r *routes) blockResults(call *rpctypes.Context, height *int64) (*ctypes.ResultBlockResults, error) {
	if height != nil && *height > r.executed() && *height == r.Blocks.Height() {
		if r.await(call, func(ctx context.Context) error { return r.Announcer.Wait(ctx, *height) }) != nil {
			return nil, errors.New("the node is still executing that block: try again")
		}
	}
	return r.at(height).BlockResults(call, height)
}

func (r *routes) decision(_ *rpctypes.Context, height *int64) (*consensus.Decision, error) {
	latest := r.executed()
	if height == nil {
		height = &latest
	}
	if decision, found := r.Engine.Decision(*height); found {
		return &decision, nil
	}
	return nil, fmt.Errorf("this node has no record of how height %d was decided; it holds blocks %d to %d", *height,
		r.Blocks.Base(), latest)
}

// await gives the node as long to finish with a block as a client would wait for one.
func (r *routes) await(call *rpctypes.Context, wait func(context.Context) error) error {
	defer stepAside(call.Context())()
	ctx, cancel := context.WithTimeout(call.Context(), r.Config.TimeoutBroadcastTxCommit)
	defer cancel()
	return wait(ctx)
}
