package rpc

import (
	"fmt"
	"slices"

	"github.com/cometbft/cometbft/libs/pubsub/query/syntax"
	"github.com/cometbft/cometbft/rpc/core"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/state/indexer"
	"github.com/cometbft/cometbft/types"
)

// awaitIndex returns once every block that this node has reported can be found.
func (r *routes) awaitIndex(call *rpctypes.Context) error {
	if r.Index.Lag() > 0 && r.await(call, r.Index.CatchUp) != nil {
		indexed, executed := r.Index.Progress()
		return fmt.Errorf("the node is still indexing, and has got to block %d of %d: try again", indexed, executed)
	}
	return nil
}

// checkBounds refuses a key that is bounded by both a time and a number, on which CometBFT's indexers panic.
func checkBounds(query string) error {
	conditions, _ := syntax.Parse(query) // the search explains a query that does not parse
	numeric := map[string]bool{types.TxHeightKey: true, types.BlockHeightKey: true}
	conditions = slices.DeleteFunc(conditions, func(c syntax.Condition) bool { return !indexer.IsRangeOperation(c.Op) })
	for _, c := range conditions {
		numeric[c.Tag] = numeric[c.Tag] || c.Arg.Type == syntax.TNumber
	}
	for _, c := range conditions {
		if numeric[c.Tag] && c.Arg.Type != syntax.TNumber {
			return fmt.Errorf("%s is compared with a time, but is a number: give it bounds of one kind", c.Tag)
		}
	}
	return nil
}

func (r *routes) beginSearch(call *rpctypes.Context, query string) error {
	if err := checkBounds(query); err != nil {
		return err
	}
	if err := r.awaitIndex(call); err != nil {
		return err
	}
	return moveTo(call.Context(), searchLane)
}

func (r *routes) tx(call *rpctypes.Context, hash []byte, prove bool) (*ctypes.ResultTx, error) {
	// Only a success is final: a block that is not indexed yet may have run the transaction again.
	if result, err := r.comet.Tx(call, hash, prove); err == nil && result.TxResult.IsOK() {
		return result, nil
	}
	lagging := r.awaitIndex(call)
	result, err := r.comet.Tx(call, hash, prove)
	if err != nil && lagging != nil {
		return nil, lagging
	}
	return result, err
}

// txSearch loads only the page that is asked for.
func (r *routes) txSearch(call *rpctypes.Context, query string, prove bool, page, perPage *int, orderBy string) (*ctypes.ResultTxSearch, error) {
	if err := r.beginSearch(call, query); err != nil {
		return nil, err
	}
	found, err := (&core.Environment{TxIndexer: r.Index.Sketches}).TxSearch(call, query, false, page, perPage, orderBy)
	if err != nil {
		return nil, err
	}
	for i, sketch := range found.Txs {
		if found.Txs[i], err = r.comet.Tx(call, sketch.Tx, prove); err != nil {
			return nil, fmt.Errorf("block %d was pruned during the search, so try again: %w", sketch.Height, err)
		}
		found.Txs[i].Hash = found.Txs[i].Tx.Hash()
	}
	return found, nil
}

func (r *routes) blockSearch(call *rpctypes.Context, query string, page, perPage *int, orderBy string) (*ctypes.ResultBlockSearch, error) {
	if err := r.beginSearch(call, query); err != nil {
		return nil, err
	}
	return r.comet.BlockSearch(call, query, page, perPage, orderBy)
}
