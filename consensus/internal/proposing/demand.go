package proposing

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
	// The mempool's, when a block was last due.
	pending  bool
	poolSize int
}

// notePool comes before reaping, so that nothing which arrives meanwhile is taken for held back.
func (d *demand) notePool(pool Pool) {
	d.poolSize = pool.Size()
	d.pending = pool.Pending()
}

// isApplications says that the application keeps the transactions: the pool is pending, and empty.
func (d *demand) isApplications() bool { return d.pending && d.poolSize == 0 }

// firstAwaited returns the place, from 1, of a proposal's first transaction that came from the mempool, or 0.
// One that the application injects is no reason for a block.
func (d *demand) firstAwaited(pool Pool, txs []message.TxRef) int {
	return 1 + slices.IndexFunc(txs, func(tx message.TxRef) bool {
		_, _, _, pooled := pool.Lookup(tx.Hash)
		return pooled || d.isApplications()
	})
}

func (d *demand) noteProposal(hasAwaited, sawAll bool) {
	if hasAwaited || sawAll {
		d.heldBack = d.pending && !hasAwaited
	}
}

// isNew says whether the mempool may hold something that a block would take.
func (d *demand) isNew(pool Pool) bool {
	return (!d.heldBack && !d.isBarren()) || pool.Size() != d.poolSize
}

func (d *demand) isBarren() bool { return d.barren >= maxBarren }

// Learn sees whether a decided block holds any transaction that it was made for: one of those that proposals have
// named as their reason, or one from this validator's mempool. It must come before the block is executed.
func (p *Proposer) Learn(block *types.Block, awaited [][]byte) {
	d := &p.demand
	wasAwaited := func(tx types.Tx) bool {
		if slices.ContainsFunc(awaited, func(other []byte) bool { return bytes.Equal(tx, other) }) {
			return true
		}
		_, _, _, pooled := p.pool.Lookup(tx.Key())
		return pooled
	}
	switch {
	case slices.ContainsFunc(block.Txs, wasAwaited):
		d.barren, d.heldBack = 0, false
	case len(awaited) > 0 || (d.pending && !d.heldBack):
		d.barren++
	}
	d.pending = false
}
