package index

import (
	"encoding/binary"
	"errors"

	dbm "github.com/cometbft/cometbft-db"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/state/txindex"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/database"
)

// ownPrefix starts the keys that CometBFT has no counterpart of. No query can name it.
const ownPrefix = "\x00oort\x00"

var oldestKey = []byte(ownPrefix + "oldest")

// prunedPerBlock lets pruning gain on the chain without holding up the new blocks.
const prunedPerBlock = 8

// local is an index in one of the node's databases. One goroutine writes it.
type local struct {
	db     dbm.DB
	txs    txIndex
	blocks *blockIndex
	// last is the highest block that may have entries.
	last int64

	prunes bool
	base   func() int64 // the node's first block, once the index has resumed
	// oldest is the next height to prune. What the index holds below the block store's base when it
	// first gets here is the only record of those blocks, so that stays.
	oldest int64
}

// resume forgets the blocks above height, which were rolled back, and returns the next to index. That is
// the last one again: a crash may have cut it short, and a rollback may have changed its results.
func (l *local) resume(height int64, store sm.BlockStore) (next int64, err error) {
	if l.last, err = l.blocks.last(); err != nil {
		return 0, err
	}
	for l.last > height {
		if err := l.forget(l.last); err != nil {
			return 0, err
		}
		if l.last, err = l.blocks.last(); err != nil {
			return 0, err
		}
	}
	l.base = store.Base
	stored, err := l.db.Get(oldestKey)
	if err != nil || len(stored) != 8 {
		return l.last, errors.Join(err, l.setOldest(store.Base()))
	}
	l.oldest = int64(binary.BigEndian.Uint64(stored))
	return l.last, nil
}

func (l *local) setOldest(height int64) error {
	l.oldest = height
	return l.db.Set(oldestKey, binary.BigEndian.AppendUint64(nil, uint64(height)))
}

func (l *local) write(events types.EventDataNewBlockEvents, txs *txindex.Batch) error {
	again := events.Height <= l.last
	if again {
		if err := l.forget(events.Height); err != nil {
			return err
		}
	}
	l.last = max(l.last, events.Height)
	return errors.Join(l.blocks.Index(events), l.txs.add(txs, again), l.prune(events.Height), database.Trim(l.db, events.Height))
}

// forget takes the block out last, since that is how an index knows which heights it holds.
func (l *local) forget(height int64) error {
	if err := l.txs.remove(height); err != nil {
		return err
	}
	return l.blocks.remove(height)
}

func (l *local) prune(written int64) error {
	switch {
	case l.base == nil:
		return nil
	case l.oldest == 0: // the node had no block
		return l.setOldest(written)
	case !l.prunes:
		return nil
	}
	for end := min(l.base(), written, l.oldest+prunedPerBlock); l.oldest < end; {
		if err := errors.Join(l.forget(l.oldest), l.setOldest(l.oldest+1)); err != nil {
			return err
		}
	}
	return nil
}
