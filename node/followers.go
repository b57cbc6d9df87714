package node

import (
	"context"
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
	// resultsAreDiscarded means that a block's results are gone once the next block runs.
	resultsAreDiscarded bool
}

func (n *Node) startFollowers(ctx context.Context, height int64) (f *followers, err error) {
	f = &followers{resultsAreDiscarded: n.config.Storage.DiscardABCIResponses}
	if f.index, err = n.openIndex(); err != nil {
		return nil, err
	}
	n.onClose(f.index.Close)
	if err := f.index.Start(ctx, height, n.data.blocks, n.data.states, n.log("txindex")); err != nil {
		return nil, err
	}
	if f.announcer, err = rpc.NewAnnouncer(height, n.log("rpc")); err != nil {
		return nil, err
	}
	n.onClose(f.announcer.Close)
	return f, f.index.Secure(height)
}

func (n *Node) openIndex() (*index.Index, error) {
	switch n.config.TxIndex.Indexer {
	case "kv":
		db, err := n.data.openDB(indexDB, indexBuffer)
		if err != nil {
			return nil, err
		}
		return index.InDatabase(db), nil
	case "psql":
		return index.InPostgres(n.config.TxIndex.PsqlConn, n.genesis.ChainID)
	default:
		return index.Off(), nil
	}
}

// PublishEventNewBlock gives the index the block first: a client that is told of a transaction then
// finds it, since the routes wait for what the index has been given.
func (f *followers) PublishEventNewBlock(block types.EventDataNewBlock) error {
	f.index.Add(block)
	f.announcer.Add(block)
	if f.resultsAreDiscarded {
		return f.index.Secure(block.Block.Height)
	}
	return nil
}

// indexedBeforePruning keeps blocks until the index can no longer lose them in a crash.
type indexedBeforePruning struct {
	sm.BlockStore
	index *index.Index
}

func (s indexedBeforePruning) PruneBlocks(height int64, state sm.State) (uint64, int64, error) {
	if err := s.index.Secure(height - 1); err != nil {
		return 0, 0, fmt.Errorf("syncing the index: %w", err)
	}
	return s.BlockStore.PruneBlocks(height, state)
}
