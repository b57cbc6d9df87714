package index

import (
	"context"
	"errors"
	"fmt"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/oortbft/oort/node/internal/index/filter"
)

// Searchable says why the index of a kind, "transaction" or "block", cannot be read, or is nil.
// The methods below need it to be nil.
func (x *Index) Searchable(kind string) error {
	switch {
	case x.local != nil:
		return nil
	case x.remote != nil:
		return errors.New("this node indexes into PostgreSQL, which the RPC does not read: query the database itself")
	default:
		return fmt.Errorf("%s indexing is disabled", kind) // clients match on these words, which are CometBFT's
	}
}

// Tx returns a transaction's latest success or else its latest run, or nil if it has none.
func (x *Index) Tx(hash []byte) (*abci.TxResult, error) { return x.local.txs.get(hash) }

// Load returns a transaction that SearchTxs has found, or nil if it has been pruned since.
func (x *Index) Load(match Match) (*abci.TxResult, error) {
	return (&resultReader{db: x.local.db}).load(match)
}

// SearchTxs returns every run of a transaction that matches, in the order of the chain.
func (x *Index) SearchTxs(ctx context.Context, f *filter.Filter) ([]Match, error) {
	last, err := x.local.blocks.last()
	if err != nil {
		return nil, err
	}
	return txSearch{x.local.db, f}.run(ctx, last)
}

// SearchBlocks returns every block that matches, in the order of the chain.
func (x *Index) SearchBlocks(ctx context.Context, f *filter.Filter) ([]Match, error) {
	return blockSearch{x.local.blocks, f}.run(ctx)
}
