package index

import (
	"context"
	"fmt"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/libs/pubsub/query"
	txkv "github.com/cometbft/cometbft/state/txindex/kv"
)

// maxMatches bounds the memory of one search, which holds every match of each condition.
var maxMatches = 1_000_000

type sketches struct{ txIndex }

// Search fails where CometBFT's would return the part that it had found so far.
func (s sketches) Search(ctx context.Context, q *query.Query) ([]*abci.TxResult, error) {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	matches := 0
	view := sketchView{cometLayout{s.db}, func() {
		if matches++; matches > maxMatches {
			stop(fmt.Errorf("the query's conditions match more than %d events: narrow it, for example with a range of tx.height", maxMatches))
		}
	}}
	found, err := txkv.NewTxIndex(view).Search(ctx, q)
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	kept := found[:0]
	for _, sketch := range found {
		if sketch != nil { // else it was pruned meanwhile
			kept = append(kept, sketch)
		}
	}
	return kept, err
}

type sketchView struct {
	cometLayout
	matched func()
}

func (v sketchView) Get(key []byte) ([]byte, error) {
	sketch := abci.TxResult{Tx: key}
	if isLocator(key) {
		sketch.Height, sketch.Index = located(key)
		return sketch.Marshal()
	}
	encoded, err := v.cometLayout.Get(key)
	if err != nil || encoded == nil {
		return nil, err
	}
	var whole abci.TxResult
	if err := whole.Unmarshal(encoded); err != nil {
		return nil, err
	}
	sketch.Height, sketch.Index = whole.Height, whole.Index
	return sketch.Marshal()
}

func (v sketchView) Iterator(start, end []byte) (dbm.Iterator, error) {
	source, err := v.cometLayout.Iterator(start, end)
	return matchCounter{source, v.matched}, err
}

// A matchCounter relies on CometBFT's search reading the values of matches only.
type matchCounter struct {
	dbm.Iterator
	matched func()
}

func (m matchCounter) Value() []byte {
	m.matched()
	return m.Iterator.Value()
}
