package index

import (
	"encoding/binary"
	"errors"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/node/internal/feed"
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
	blocks blockIndex
	// last is the highest block that may have entries.
	last int64

	prunes bool
	base   func() int64 // the node's first block, once the index has resumed
	// oldest is the next height to prune. What the index holds below the block store's base when it
	// first gets here is the only record of those blocks, so that stays.
	oldest    int64
	reclaimer database.Reclaimer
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

// write indexes a block, and reports any attribute that it leaves out.
func (l *local) write(executed feed.Block) (refused, err error) {
	block, results := executed.Block, executed.ResultFinalizeBlock
	again := block.Height <= l.last
	if again {
		if err := l.forget(block.Height); err != nil {
			return nil, err
		}
	}
	l.last = max(l.last, block.Height)
	txs, all := make([]*abci.TxResult, len(block.Txs)), make([]abci.TxResult, len(block.Txs))
	for i, tx := range block.Txs {
		all[i] = abci.TxResult{Height: block.Height, Index: uint32(i), Tx: tx, Result: *results.TxResults[i]}
		txs[i] = &all[i]
	}
	refusedOfBlock, blockErr := l.blocks.add(block.Height, results.Events)
	refusedOfTxs, txsErr := l.txs.add(txs, again)
	return errors.Join(refusedOfBlock, refusedOfTxs),
		errors.Join(blockErr, txsErr, l.prune(block.Height), database.Trim(l.db, block.Height))
}

func (l *local) close() error {
	l.reclaimer.Wait()
	return l.db.Close()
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
	end := min(l.base(), written, l.oldest+prunedPerBlock)
	if l.oldest < end {
		defer l.reclaimer.Deleted(l.db)
	}
	for l.oldest < end {
		if err := errors.Join(l.forget(l.oldest), l.setOldest(l.oldest+1)); err != nil {
			return err
		}
	}
	return nil
}
