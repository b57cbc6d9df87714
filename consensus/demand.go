package consensus

import (
	"bytes"
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
)

// maxBarren is how many blocks in a row may be made for transactions that they then do not hold.
const maxBarren = 8

// A demand tells whether pending transactions are a reason to make a block. Those that the application
// will not propose, or that no block takes, are not: the chain would spin.
type demand struct {
	heldBack bool // PrepareProposal left out all that was pending
	barren   int
	// The mempool's, when the last proposal was reaped.
	pending  bool
	poolSize int
}

// reap looks at the mempool first, so that nothing which arrives meanwhile is taken for held back.
func (d *demand) reap(pool Mempool, maxBytes, maxGas int64) types.Txs {
	d.poolSize = pool.Size()
	d.pending = pool.Pending()
	return pool.ReapMaxBytesMaxGas(maxBytes, maxGas)
}

// awaited returns the place, from 1, of a proposal's first transaction that came from the mempool.
// One that the application injects is no reason for a block.
func (d *demand) awaited(pool Mempool, txs []message.TxRef) (place int) {
	for i := 0; i < len(txs) && place == 0; i++ {
		// A pool that is pending and empty is the application's own.
		if _, _, _, pooled := pool.Lookup(txs[i].Hash); pooled || (d.pending && d.poolSize == 0) {
			place = i + 1
		}
	}
	d.heldBack = d.pending && place == 0
	return place
}

// isNew says whether the mempool may hold something that a block would take.
func (d *demand) isNew(pool Mempool) bool {
	return (!d.heldBack && d.trustsPeers()) || pool.Size() != d.poolSize
}

func (d *demand) trustsPeers() bool { return d.barren < maxBarren }

// learn sees whether a block holds any of the transactions that it was made for.
func (d *demand) learn(awaited [][]byte, block *types.Block) {
	switch {
	case len(awaited) == 0:
	case slices.ContainsFunc(block.Txs, func(tx types.Tx) bool {
		return slices.ContainsFunc(awaited, func(other []byte) bool { return bytes.Equal(tx, other) })
	}):
		d.barren = 0
	default:
		d.barren++
	}
}
