// Package index keeps the indexes of transactions and blocks up to date off the engine's goroutine, and searches them.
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
	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/node/internal/feed"
	"github.com/oortbft/oort/node/internal/index/postgres"
)

// An Index is a place where blocks are indexed, and the queue in front of it.
type Index struct {
	// At most one of these is set.
	local  *local
	remote *postgres.Sink

	logger cmtlog.Logger
	queue  *feed.Queue

	mu       sync.Mutex
	executed int64
	// While the index is behind, new blocks wait their turn in the stores and not in the queue.
	behind bool
	// added has a value after executed has risen.
	added chan struct{}
	// outage lasts while PostgreSQL fails, and gap once a block has been left out for an error.
	outage, gap error

	// feeding is what reads blocks from the stores. It ends with ctx.
	feeding sync.WaitGroup
	ctx     context.Context
	stop    context.CancelFunc
}

// Stores hold the blocks to index, and their results.
type Stores struct {
	Blocks sm.BlockStore
	States sm.Store
}

// Off returns an index that stores nothing.
func Off() *Index {
	x := &Index{added: make(chan struct{}, 1), logger: cmtlog.NewNopLogger()}
	x.ctx, x.stop = context.WithCancel(context.Background())
	return x
}

// InDatabase returns an index in db, which it takes over. CometBFT may have written to it before.
// With prune, it forgets the blocks that the node deletes from now on.
func InDatabase(db dbm.DB, prune bool) *Index {
	x := Off()
	x.local = &local{db: db, txs: txIndex{db}, blocks: blockIndex{db}, prunes: prune}
	return x
}

// InPostgres returns an index that writes to a database with CometBFT's schema.
func InPostgres(connection, chainID string) (x *Index, err error) {
	x = Off()
	if x.remote, err = postgres.Open(x.ctx, connection, chainID); err != nil {
		return nil, fmt.Errorf("tx_index.psql-conn: %w", err)
	}
	return x, nil
}

// Start takes the blocks after height, and indexes the stored ones that are missing. If those are
// many, it does not wait for them.
func (x *Index) Start(height int64, stores Stores, logger cmtlog.Logger) (err error) {
	x.logger, x.executed, x.behind = logger, height, true
	next, base := height+1, stores.Blocks.Base()
	if x.remote != nil {
		x.queue = feed.NewQueue(min(max(base-1, 0), height), nil)
		x.feeding.Go(func() { x.followInPostgres(stores) })
		return nil
	}
	if x.local != nil {
		last, err := x.local.resume(height, stores.Blocks)
		if err != nil {
			return fmt.Errorf("opening the index, which is made again if you delete it: %w", err)
		}
		if base > 0 {
			next = max(last, base)
		}
	}
	x.queue = feed.NewQueue(min(next-1, height), x.writeOrReport)
	if height-next <= feed.MaxBlocks+1 {
		x.feedStored(next, stores)
	} else {
		logger.Info("indexing stored blocks in the background; searches wait for it", "from", next, "to", height)
		x.feeding.Go(func() { x.feedStored(next, stores) })
	}
	return nil
}

// writeOrReport does not stop the node, which can do its other work without the index.
func (x *Index) writeOrReport(block feed.Block) {
	if x.local == nil {
		return
	}
	refused, err := x.local.write(block)
	if refused != nil {
		x.logger.Error("a block is not wholly in the index", "height", block.Block.Height, "err", refused)
	}
	if err != nil {
		x.reportGap(block.Block.Height, err)
	}
}

func (x *Index) reportGap(height int64, cause error) {
	x.logger.Error("a block is missing from the index", "height", height, "err", cause)
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.gap == nil {
		x.gap = fmt.Errorf("block %d is missing from the index: %w: mend that, and then run oort reindex-event",
			height, cause)
	}
}

// Trouble says why the index lacks blocks, or is nil.
func (x *Index) Trouble() error {
	x.mu.Lock()
	defer x.mu.Unlock()
	if x.outage != nil {
		return x.outage
	}
	return x.gap
}

// Add queues an executed block.
func (x *Index) Add(block feed.Block) {
	x.mu.Lock()
	x.executed = block.Block.Height
	behind := x.behind
	x.mu.Unlock()
	if !behind {
		x.queue.Add(block)
		return
	}
	select {
	case x.added <- struct{}{}:
	default:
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

// Secure returns once the index durably holds every added block up to height, or it is interrupted.
func (x *Index) Secure(height int64) error {
	_, executed := x.Progress()
	if x.local == nil {
		return x.queue.Wait(x.ctx, min(height, executed))
	}
	if err := x.queue.Wait(context.Background(), min(height, executed)); err != nil {
		return err
	}
	return database.Sync(x.local.db)
}

// Release returns nil once the blocks below height may be deleted. It hardly waits for PostgreSQL: it fails instead,
// and the blocks stay until a later call.
func (x *Index) Release(height int64) error {
	if x.Prunes() {
		return nil
	}
	if x.remote == nil {
		return x.Secure(height - 1)
	}
	if indexed, _ := x.Progress(); indexed >= height-1 {
		return nil
	}
	if x.Trouble() == nil && x.Lag() <= feed.MaxBlocks {
		ctx, cancel := context.WithTimeout(x.ctx, retryInterval)
		defer cancel()
		if x.queue.Wait(ctx, height-1) == nil {
			return nil
		}
	}
	return errors.New("PostgreSQL does not have those blocks yet, so they are kept for now")
}

// Interrupt stops writing to PostgreSQL and waiting for it, so that a node can stop during an outage.
func (x *Index) Interrupt() {
	if x.remote != nil {
		x.stop()
	}
}

// Close indexes what is queued, and releases the database.
func (x *Index) Close() error {
	x.stop()
	x.feeding.Wait()
	if x.queue != nil {
		x.queue.Close()
	}
	if x.remote != nil {
		x.remote.Close()
	}
	if x.local != nil {
		return x.local.close()
	}
	return nil
}
