package index

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/node/internal/feed"
)

const reportInterval = 5 * time.Second

// feedStored queues stored blocks from next on, until it has overtaken the engine.
func (x *Index) feedStored(next int64, stores Stores) {
	lastReport := time.Now()
	for ; x.ctx.Err() == nil; next++ {
		x.mu.Lock()
		executed := x.executed
		x.behind = next <= executed
		x.mu.Unlock()
		if next > executed {
			return
		}
		block, err := stores.load(next)
		if err != nil {
			next = x.passOver(next, executed, stores, err)
			x.queue.Skip(next)
			continue
		}
		x.queue.Add(block)
		if time.Since(lastReport) > reportInterval {
			x.logger.Info("indexing stored blocks", "height", next, "of", executed)
			lastReport = time.Now()
		}
	}
}

// passOver returns the last height to leave out, given why one cannot be loaded. That is a fault, unless the node was
// told to delete the block or its results.
func (x *Index) passOver(height, executed int64, stores Stores, cause error) int64 {
	_, discardedOnce := errors.AsType[sm.ErrNoABCIResponsesForHeight](cause)
	switch base := stores.Blocks.Base(); {
	case height < base:
		return min(base-1, executed)
	case errors.Is(cause, sm.ErrFinalizeBlockResponsesNotPersisted):
		return max(height, executed-1) // only the last block has results
	case !discardedOnce:
		x.reportGap(height, cause)
	}
	return height
}

func (s Stores) load(height int64) (feed.Block, error) {
	results, err := s.States.LoadFinalizeBlockResponse(height)
	if err != nil {
		var lastErr error
		if results, lastErr = s.States.LoadLastFinalizeBlockResponse(height); lastErr != nil {
			return feed.Block{}, err
		}
	}
	block := s.Blocks.LoadBlock(height)
	if block == nil {
		return feed.Block{}, errors.New("the node does not hold that block")
	}
	if len(block.Txs) != len(results.TxResults) {
		return feed.Block{}, fmt.Errorf("it has %d transactions and %d results", len(block.Txs), len(results.TxResults))
	}
	return feed.Block{Block: block, ResultFinalizeBlock: *results}, nil
}

// Redo indexes a range of stored blocks afresh, in an index that has not been started. In PostgreSQL it only adds what
// is missing.
func (x *Index) Redo(ctx context.Context, from, to int64, stores Stores) error {
	var last int64
	var err error
	var write func(feed.Block) error
	switch {
	case x.local != nil:
		last, err = x.local.blocks.last()
		x.local.last = math.MaxInt64
		write = func(block feed.Block) error { return errors.Join(x.local.write(block)) }
	case x.remote != nil:
		defer context.AfterFunc(ctx, x.Interrupt)()
		last, err = x.remote.Last(ctx)
		write = func(block feed.Block) error { return x.remote.Write(ctx, block) }
	default:
		err = errors.New(`tx_index.indexer is "null": set it to kv or psql`)
	}
	if err != nil {
		return err
	}
	// The next start goes on from the last indexed block, and would never fill a gap before it.
	from = min(from, max(last+1, stores.Blocks.Base()))
	for height := from; height <= to; height++ {
		block, err := stores.load(height)
		if err == nil {
			err = cmp.Or(write(block), ctx.Err())
		}
		if err != nil {
			return fmt.Errorf("at height %d: %w", height, err)
		}
	}
	return nil
}
