package rpc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	ctypes "github.com/cometbft/cometbft/rpc/core/types"
	rpctypes "github.com/cometbft/cometbft/rpc/jsonrpc/types"
	"github.com/cometbft/cometbft/state/txindex"

	"github.com/oortbft/oort/node/internal/index"
	"github.com/oortbft/oort/node/internal/index/filter"
)

// These limits, and the words of the errors about them, are CometBFT's, on which clients rely.
const (
	defaultPerPage = 30
	maxPerPage     = 100
)

// maxBlockQueryBytes bounds the conditions of a block_search, where CometBFT has no limit.
const maxBlockQueryBytes = 4096

// awaitIndex returns once every block that this node has reported can be found.
func (r *routes) awaitIndex(call *rpctypes.Context) error {
	if r.Index.Lag() > 0 && r.await(call, r.Index.CatchUp) != nil {
		indexed, executed := r.Index.Progress()
		return fmt.Errorf("the node is still indexing, and has got to block %d of %d: try again", indexed, executed)
	}
	return nil
}

func (r *routes) tx(call *rpctypes.Context, hash []byte, prove bool) (*ctypes.ResultTx, error) {
	if err := r.Index.Searchable("transaction"); err != nil {
		return nil, err
	}
	if len(hash) == 0 {
		return nil, txindex.ErrorEmptyHash
	}
	// Only a success is final: a block that is not indexed yet may have run the transaction again.
	if result, err := r.Index.Tx(hash); err == nil && result != nil && result.Result.IsOK() {
		return r.showTx(result, prove), nil
	}
	lagging := r.awaitIndex(call)
	result, err := r.Index.Tx(hash)
	if err != nil || result == nil {
		return nil, cmp.Or(err, lagging, fmt.Errorf("tx (%X) not found", hash))
	}
	return r.showTx(result, prove), nil
}

func (r *routes) showTx(result *abci.TxResult, prove bool) *ctypes.ResultTx {
	shown := &ctypes.ResultTx{Height: result.Height, Index: result.Index, TxResult: result.Result, Tx: result.Tx}
	shown.Hash = shown.Tx.Hash()
	if !prove {
		return shown
	}
	if block := r.Blocks.LoadBlock(result.Height); block != nil && int(result.Index) < len(block.Txs) {
		shown.Proof = block.Txs.Proof(int(result.Index))
	}
	return shown
}

// A searchRequest is what tx_search and block_search have in common.
type searchRequest struct {
	kind          string
	parse         func(query string) (*filter.Filter, error)
	search        func(context.Context, *filter.Filter) ([]index.Match, error)
	query, order  string
	page, perPage *int
	maxQueryBytes int
}

// search returns one page of matches, and how many there are in all.
func (r *routes) search(call *rpctypes.Context, request searchRequest) (page []index.Match, total int, err error) {
	if err := r.Index.Searchable(request.kind); err != nil {
		return nil, 0, err
	}
	if len(request.query) > request.maxQueryBytes {
		return nil, 0, errors.New("maximum query length exceeded")
	}
	wanted, err := request.parse(request.query)
	if err != nil {
		return nil, 0, err
	}
	if request.order != "asc" && request.order != "desc" {
		return nil, 0, errors.New("expected order_by to be either `asc` or `desc` or empty")
	}
	if err := r.awaitIndex(call); err != nil {
		return nil, 0, err
	}
	if err := moveTo(call.Context(), searchLane); err != nil {
		return nil, 0, err
	}
	matches, err := request.search(call.Context(), wanted)
	if err != nil {
		return nil, 0, err
	}
	if request.order == "desc" {
		slices.Reverse(matches)
	}
	page, err = pageOf(matches, request.page, request.perPage)
	return page, len(matches), err
}

// pageOf returns a copy, so that the other matches are not kept while a client reads.
func pageOf(matches []index.Match, page, perPage *int) ([]index.Match, error) {
	number, size := 1, defaultPerPage
	if perPage != nil && *perPage > 0 {
		size = min(*perPage, maxPerPage)
	}
	if page != nil {
		number = *page
	}
	if pages := max(1, (len(matches)+size-1)/size); number < 1 || number > pages {
		return nil, fmt.Errorf("page should be within [1, %d] range, given %d", pages, number)
	}
	return slices.Clone(matches[(number-1)*size : min(number*size, len(matches))]), nil
}

type txSearchResult struct {
	Txs        placeholder `json:"txs"`
	TotalCount int         `json:"total_count"`
}

func (r *routes) txSearch(
	call *rpctypes.Context, query string, prove bool, page, perPage *int, orderBy string,
) (*txSearchResult, error) {
	matches, total, err := r.search(call, searchRequest{
		kind: "transaction", parse: filter.ForTxs, search: r.Index.SearchTxs, maxQueryBytes: maxQueryBytes,
		query: query, order: cmp.Or(orderBy, "asc"), page: page, perPage: perPage,
	})
	if err != nil {
		return nil, err
	}
	txs := listOf(call.Context(), matches, func(match index.Match) (*ctypes.ResultTx, error) {
		result, err := r.Index.Load(match)
		if result == nil {
			return nil, err
		}
		return r.showTx(result, prove), err
	})
	return &txSearchResult{Txs: txs, TotalCount: total}, nil
}

type blockSearchResult struct {
	Blocks     placeholder `json:"blocks"`
	TotalCount int         `json:"total_count"`
}

func (r *routes) blockSearch(
	call *rpctypes.Context, query string, page, perPage *int, orderBy string,
) (*blockSearchResult, error) {
	matches, total, err := r.search(call, searchRequest{
		kind: "block", parse: filter.ForBlocks, search: r.Index.SearchBlocks, maxQueryBytes: maxBlockQueryBytes,
		query: query, order: cmp.Or(orderBy, "desc"), page: page, perPage: perPage,
	})
	if err != nil {
		return nil, err
	}
	blocks := listOf(call.Context(), matches, func(match index.Match) (*ctypes.ResultBlock, error) {
		block, meta := r.Blocks.LoadBlock(match.Height), r.Blocks.LoadBlockMeta(match.Height)
		if block == nil || meta == nil {
			return nil, nil
		}
		return &ctypes.ResultBlock{Block: block, BlockID: meta.BlockID}, nil
	})
	return &blockSearchResult{Blocks: blocks, TotalCount: total}, nil
}
