package index

import (
	"fmt"
	"time"
)

const retryInterval = time.Second

// followInPostgres always reads blocks from the stores, so that the engine never waits for the server. After any
// failure it asks the database where to go on. The queue only keeps count.
func (x *Index) followInPostgres(stores Stores) {
	for {
		err := x.writeToPostgres(stores)
		if x.ctx.Err() != nil {
			return
		}
		x.setOutage(err)
		select {
		case <-time.After(retryInterval):
		case <-x.ctx.Done():
		}
	}
}

// writeToPostgres returns only with an error.
func (x *Index) writeToPostgres(stores Stores) error {
	last, err := x.remote.Last(x.ctx)
	if err != nil {
		return err
	}
	_, executed := x.Progress()
	// The last block is written again, since CometBFT's sink may have left it half done.
	for next := max(min(last, executed), 1); ; next++ {
		x.queue.Skip(next - 1)
		if executed, err = x.awaitExecuted(next); err != nil {
			return err
		}
		block, err := stores.load(next)
		if err != nil {
			next = x.passOver(next, executed, stores, err)
		} else if err := x.remote.Write(x.ctx, block); err != nil {
			return err
		}
		x.setOutage(nil)
	}
}

func (x *Index) awaitExecuted(height int64) (executed int64, err error) {
	for x.ctx.Err() == nil {
		_, executed = x.Progress()
		if executed >= height {
			return executed, nil
		}
		select {
		case <-x.added:
		case <-x.ctx.Done():
		}
	}
	return 0, x.ctx.Err()
}

// setOutage logs when an outage begins and ends.
func (x *Index) setOutage(cause error) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if cause == nil {
		if x.outage != nil {
			x.logger.Info("PostgreSQL takes blocks again")
		}
		x.outage = nil
		return
	}
	if x.outage == nil {
		x.logger.Error("PostgreSQL takes no blocks; they are kept, and written once it does", "err", cause)
	}
	x.outage = fmt.Errorf("the index cannot write to PostgreSQL: %w: mend the server or tx_index.psql-conn", cause)
}
