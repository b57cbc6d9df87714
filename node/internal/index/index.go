// Package index keeps CometBFT's transaction and block indexes up to date off the engine's goroutine.
//
// Nothing here waits for the disk. What a crash loses is indexed again at the next start, from the
// stored blocks and results, so the index is made durable only before those are deleted.
package index

import (
	"context"
	"errors"
	"fmt"
	"sync"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/state/indexer"
	blocknull "github.com/cometbft/cometbft/state/indexer/block/null"
	"github.com/cometbft/cometbft/state/indexer/sink/psql"
	"github.com/cometbft/cometbft/state/txindex"
	txnull "github.com/cometbft/cometbft/state/txindex/null"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/node/internal/feed"
)

// An Index is a pair of CometBFT's indexers and the queue in front of them.
type Index struct {
	Txs    txindex.TxIndexer
	Blocks indexer.BlockIndexer
	// Sketches searches as Txs does, but a result has only its height, its index and, as Tx, a key for
	// Txs.Get. A search for one page then does not load the others.
	Sketches txindex.TxIndexer

	off     bool
	local   *local // nil unless the index is in a database of the node's
	release func() error
	logger  cmtlog.Logger
	queue   *feed.Queue

	mu       sync.Mutex
	executed int64
	// While the index is behind, new blocks wait their turn in the stores and not in the queue.
	behind bool

	stopFeeding context.CancelFunc
	feeding     sync.WaitGroup
}

// Stores hold the blocks to index, and their results.
type Stores struct {
	Blocks sm.BlockStore
	States sm.Store
}

// Off returns an index that stores nothing.
func Off() *Index {
	none := &txnull.TxIndex{}
	return &Index{Txs: none, Sketches: none, Blocks: &blocknull.BlockerIndexer{}, off: true, release: func() error { return nil }}
}

// InDatabase returns an index in db, which it takes over. CometBFT may have written to it before.
// With prune, it forgets the blocks that the node deletes from now on.
func InDatabase(db dbm.DB, prune bool) *Index {
	l := &local{db: db, txs: newTxIndex(db), blocks: newBlockIndex(db), prunes: prune}
	return &Index{Txs: l.txs, Sketches: sketches{l.txs}, Blocks: l.blocks, local: l, release: db.Close}
}

// InPostgres returns an index that writes to a database with CometBFT's schema.
func InPostgres(connection, chainID string) (*Index, error) {
	sink, err := psql.NewEventSink(connection, chainID)
	if err != nil {
		return nil, fmt.Errorf("tx_index.psql-conn: %w", err)
	}
	return &Index{Txs: sink.TxIndexer(), Sketches: sink.TxIndexer(), Blocks: sink.BlockIndexer(), release: sink.Stop}, nil
}

// Start takes the blocks after height, and indexes the stored ones that are missing. If those are
// many, it does not wait for them.
func (x *Index) Start(height int64, stores Stores, logger cmtlog.Logger) error {
	x.logger, x.executed = logger, height
	x.Txs.SetLogger(logger)
	x.Blocks.SetLogger(logger)
	// PostgreSQL cannot say what it holds, but it has all that had left the queue.
	next := height - feed.MaxBlocks - 1
	if x.local != nil {
		var err error
		if next, err = x.local.resume(height, stores.Blocks); err != nil {
			return fmt.Errorf("opening the index, which is made again if you delete it: %w", err)
		}
	}
	if next = max(next, stores.Blocks.Base()); x.off || stores.Blocks.Base() == 0 {
		next = height + 1
	}
	x.queue, x.behind = feed.NewQueue(min(next-1, height), x.writeOrReport), true
	var ctx context.Context
	ctx, x.stopFeeding = context.WithCancel(context.Background())
	if height-next <= feed.MaxBlocks+1 {
		x.feedStored(ctx, next, stores)
	} else {
		logger.Info("indexing stored blocks in the background; searches wait for it", "from", next, "to", height)
		x.feeding.Go(func() { x.feedStored(ctx, next, stores) })
	}
	return nil
}

func (x *Index) writeOrReport(executed feed.Block) {
	// An error does not stop the node: the cause may be one event that the application misnamed.
	if err := x.write(executed); err != nil {
		x.logger.Error("a block is not wholly in the index", "height", executed.Block.Height, "err", err)
	}
}

func (x *Index) write(executed feed.Block) error {
	if x.off {
		return nil
	}
	block, results := executed.Block, executed.ResultFinalizeBlock
	events := types.EventDataNewBlockEvents{Height: block.Height, Events: results.Events, NumTxs: int64(len(block.Txs))}
	batch, all := txindex.NewBatch(events.NumTxs), make([]abci.TxResult, len(block.Txs))
	for i, tx := range block.Txs {
		all[i] = abci.TxResult{Height: block.Height, Index: uint32(i), Tx: tx, Result: *results.TxResults[i]}
		batch.Ops[i] = &all[i]
	}
	if x.local != nil {
		return x.local.write(events, batch)
	}
	return errors.Join(x.Blocks.Index(events), x.Txs.AddBatch(batch))
}

// Add queues an executed block.
func (x *Index) Add(block feed.Block) {
	x.mu.Lock()
	x.executed = block.Block.Height
	behind := x.behind
	x.mu.Unlock()
	if !behind {
		x.queue.Add(block)
	}
}

// Progress returns the last block that is indexed, and the last that is to be.
func (x *Index) Progress() (indexed, executed int64) {
	_, indexed = x.queue.Heights()
	x.mu.Lock()
	defer x.mu.Unlock()
	return indexed, x.executed
}

// Lag is the number of blocks that wait to be indexed.
func (x *Index) Lag() int64 {
	indexed, executed := x.Progress()
	return executed - indexed
}

// CatchUp returns once every block added before the call can be found.
func (x *Index) CatchUp(ctx context.Context) error {
	_, executed := x.Progress()
	return x.queue.Wait(ctx, executed)
}

// Prunes says whether the index forgets the blocks that the node deletes.
func (x *Index) Prunes() bool { return x.local != nil && x.local.prunes }

// Secure returns once the index durably holds every added block up to height.
func (x *Index) Secure(height int64) error {
	_, executed := x.Progress()
	if err := x.queue.Wait(context.Background(), min(height, executed)); err != nil || x.local == nil {
		return err
	}
	return database.Sync(x.local.db)
}

// Close indexes what is queued, and releases the database.
func (x *Index) Close() error {
	if x.queue != nil {
		x.stopFeeding()
		x.feeding.Wait()
		x.queue.Close()
	}
	return x.release()
}
