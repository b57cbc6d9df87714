package node

import (
	"errors"
	"fmt"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node/internal/index"
	"github.com/oortbft/oort/node/internal/rpc"
)

// followers take each executed block off the engine's goroutine. Every other event of CometBFT's
// executor can be made from that one, so they drop the rest.
type followers struct {
	types.NopEventBus
	index     *index.Index
	announcer *rpc.Announcer
	measure   func(*types.Block)
	trim      func(height int64) error
	// resultsAreDiscarded means that a block's results are gone once the next block runs.
	resultsAreDiscarded bool
}

func (n *Node) startFollowers(height int64) (f *followers, err error) {
	f = &followers{
		resultsAreDiscarded: n.config.Storage.DiscardABCIResponses, measure: n.metrics.CountBlocks(), trim: n.data.Trim,
	}
	f.index, err = n.data.OpenIndex(n.genesis.ChainID)
	if err != nil {
		return nil, err
	}
	n.onClose(f.index.Close)
	if err := f.index.Start(height, n.data.Stores(), n.log("txindex")); err != nil {
		return nil, err
	}
	f.announcer = rpc.NewAnnouncer(height)
	n.onClose(func() error { f.announcer.Close(); return nil })
	return f, nil
}

// PublishEventNewBlock gives the index the block first: a client that is told of a transaction then
// finds it, since the routes wait for what the index has been given.
func (f *followers) PublishEventNewBlock(block types.EventDataNewBlock) error {
	f.index.Add(block)
	f.announcer.Add(block)
	f.measure(block.Block)
	var err error
	if f.resultsAreDiscarded {
		err = f.index.Secure(block.Block.Height)
	}
	return errors.Join(err, f.trim(block.Block.Height))
}

// indexedBeforePruning keeps blocks until an index that is to outlast them can no longer lose them in a crash.
type indexedBeforePruning struct {
	sm.BlockStore
	index *index.Index
	sweep func(sm.State) error
}

func (s indexedBeforePruning) PruneBlocks(height int64, state sm.State) (uint64, int64, error) {
	if err := s.index.Release(height); err != nil {
		return 0, 0, fmt.Errorf("waiting for the index: %w", err)
	}
	if err := s.sweep(state); err != nil {
		return 0, 0, fmt.Errorf("deleting expired headers and commits: %w", err)
	}
	return s.BlockStore.PruneBlocks(height, state)
}
