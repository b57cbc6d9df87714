package index

import (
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
func (x *Index) feedStored(ctx context.Context, next int64, stores Stores) {
	lastReport := time.Now()
	for ; ctx.Err() == nil; next++ {
		x.mu.Lock()
		executed := x.executed
		x.behind = next <= executed
		x.mu.Unlock()
		if next > executed {
			return
		}
		block, err := stores.load(next)
		if errors.Is(err, sm.ErrFinalizeBlockResponsesNotPersisted) {
			next = max(next, executed-1) // only the last block has results
		}
		if err != nil { // it was pruned, or its results discarded, while there was no index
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

func (s Stores) load(height int64) (feed.Block, error) {
	results, err := s.States.LoadFinalizeBlockResponse(height)
	if err != nil {
		var lastErr error
		if results, lastErr = s.States.LoadLastFinalizeBlockResponse(height); lastErr != nil {
			return feed.Block{}, err
		}
	}
	block := s.Blocks.LoadBlock(height)
	if block == nil || len(block.Txs) != len(results.TxResults) {
		return feed.Block{}, errors.New("the node does not hold that block with its results")
	}
	return feed.Block{Block: block, ResultFinalizeBlock: *results}, nil
}

// Redo indexes a range of stored blocks afresh, in an index that has not been started.
func (x *Index) Redo(ctx context.Context, from, to int64, stores Stores) error {
	if x.off {
		return errors.New(`tx_index.indexer is "null": set it to kv or psql`)
	}
	if x.local != nil {
		// The next start goes on from the last indexed block, and would never fill a gap before it.
		last, err := x.local.blocks.last()
		if err != nil {
			return err
		}
		from = min(from, max(last+1, stores.Blocks.Base()))
		x.local.last = math.MaxInt64
	}
	for height := from; height <= to; height++ {
		block, err := stores.load(height)
		if err == nil {
			err = errors.Join(x.write(block), ctx.Err())
		}
		if err != nil {
			return fmt.Errorf("at height %d: %w", height, err)
		}
	}
	return nil
}
