// Package index keeps CometBFT's transaction and block indexes up to date off the engine's goroutine.
//
// Nothing here waits for the disk. What a crash loses is indexed again at the next start, from the
// stored blocks and results, so the index is made durable only before those are deleted.
package index

import (
	"context"
	"errors"
	"fmt"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/state/indexer"
	blockkv "github.com/cometbft/cometbft/state/indexer/block/kv"
	blocknull "github.com/cometbft/cometbft/state/indexer/block/null"
	"github.com/cometbft/cometbft/state/indexer/sink/psql"
	"github.com/cometbft/cometbft/state/txindex"
	txnull "github.com/cometbft/cometbft/state/txindex/null"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node/internal/feed"
)

// An Index is a pair of CometBFT's indexers and the queue in front of them.
type Index struct {
	Txs    txindex.TxIndexer
	Blocks indexer.BlockIndexer

	off     bool
	sync    func() error
	release func() error
	logger  cmtlog.Logger
	queue   *feed.Queue
}

func nothing() error { return nil }

// Off returns an index that stores nothing.
func Off() *Index {
	return &Index{Txs: &txnull.TxIndex{}, Blocks: &blocknull.BlockerIndexer{}, off: true, sync: nothing, release: nothing}
}

// InDatabase returns an index in db, which it takes over. CometBFT may have written to it before.
func InDatabase(db dbm.DB) *Index {
	return &Index{
		Txs:    newTxIndex(db),
		Blocks: blockkv.New(dbm.NewPrefixDB(unsynced{db}, []byte("block_events"))),
		// One synced write makes all earlier ones durable.
		sync:    func() error { return db.DeleteSync([]byte("sync")) },
		release: db.Close,
	}
}

// InPostgres returns an index that writes to a database with CometBFT's schema.
func InPostgres(connection, chainID string) (*Index, error) {
	sink, err := psql.NewEventSink(connection, chainID)
	if err != nil {
		return nil, fmt.Errorf("tx_index.psql-conn: %w", err)
	}
	return &Index{Txs: sink.TxIndexer(), Blocks: sink.BlockIndexer(), sync: nothing, release: sink.Stop}, nil
}

// Start indexes the stored blocks up to height that are missing, and then takes new ones.
func (x *Index) Start(ctx context.Context, height int64, blocks sm.BlockStore, states sm.Store, logger cmtlog.Logger) error {
	x.logger = logger
	x.Txs.SetLogger(logger)
	x.Blocks.SetLogger(logger)
	if !x.off && blocks.Base() > 0 {
		lastReport := time.Now()
		for next := x.resumeHeight(blocks.Base(), height); next <= height; next++ {
			if err := ctx.Err(); err != nil {
				return err
			}
			x.writeStored(next, blocks, states)
			if time.Since(lastReport) > 5*time.Second {
				logger.Info("indexing stored blocks", "height", next, "of", height)
				lastReport = time.Now()
			}
		}
	}
	x.queue = feed.NewQueue(height, x.write)
	return nil
}

// resumeHeight is the last height that is in the block index. It is done again, because a block is
// indexed before its transactions.
func (x *Index) resumeHeight(base, height int64) int64 {
	for ; height > base; height-- {
		indexed, err := x.Blocks.Has(height)
		if err != nil { // PostgreSQL cannot say, but it has all that had left the queue
			return max(base, height-feed.MaxBlocks-2)
		}
		if indexed {
			break
		}
	}
	return height
}

func (x *Index) writeStored(height int64, blocks sm.BlockStore, states sm.Store) {
	results, err := states.LoadFinalizeBlockResponse(height)
	if err != nil {
		if results, err = states.LoadLastFinalizeBlockResponse(height); err != nil {
			return // they were discarded while there was no index
		}
	}
	if block := blocks.LoadBlock(height); block != nil && len(block.Txs) == len(results.TxResults) {
		x.write(feed.Block{Block: block, ResultFinalizeBlock: *results})
	}
}

func (x *Index) write(executed feed.Block) {
	if x.off {
		return
	}
	block, results := executed.Block, executed.ResultFinalizeBlock
	events := types.EventDataNewBlockEvents{Height: block.Height, Events: results.Events, NumTxs: int64(len(block.Txs))}
	batch := txindex.NewBatch(events.NumTxs)
	for i, tx := range block.Txs {
		batch.Ops[i] = &abci.TxResult{Height: block.Height, Index: uint32(i), Tx: tx, Result: *results.TxResults[i]}
	}
	// An error does not stop the node: the cause may be one event that the application misnamed.
	if err := errors.Join(x.Blocks.Index(events), x.Txs.AddBatch(batch)); err != nil {
		x.logger.Error("a block is missing from the index", "height", block.Height, "err", err)
	}
}

// Add queues an executed block.
func (x *Index) Add(block feed.Block) { x.queue.Add(block) }

// Lag is the number of blocks that wait to be indexed.
func (x *Index) Lag() int64 {
	added, done := x.queue.Heights()
	return added - done
}

// CatchUp returns once every block added before the call can be found.
func (x *Index) CatchUp(ctx context.Context) error {
	added, _ := x.queue.Heights()
	return x.queue.Wait(ctx, added)
}

// Secure returns once the index durably holds every added block up to height.
func (x *Index) Secure(height int64) error {
	added, _ := x.queue.Heights()
	return errors.Join(x.queue.Wait(context.Background(), min(height, added)), x.sync())
}

// Close indexes what is queued, and releases the database.
func (x *Index) Close() error {
	if x.queue != nil {
		x.queue.Close()
	}
	return x.release()
}

// unsynced is a database whose batches never wait for the disk.
type unsynced struct{ dbm.DB }

func (u unsynced) NewBatch() dbm.Batch { return unsyncedBatch{u.DB.NewBatch()} }

type unsyncedBatch struct{ dbm.Batch }

func (u unsyncedBatch) WriteSync() error { return u.Write() }
