package assembly

import (
	"math"
	"math/bits"

	"github.com/oortbft/oort/internal/message"
)

// An amount is block space, in both of its kinds.
type amount struct{ bytes, gas int64 }

func (a amount) plus(b amount) amount  { return amount{a.bytes + b.bytes, a.gas + b.gas} }
func (a amount) minus(b amount) amount { return amount{a.bytes - b.bytes, a.gas - b.gas} }
func (a amount) covers(b amount) bool  { return a.bytes >= b.bytes && a.gas >= b.gas }

func (a amount) share(power, total int64) amount {
	part := func(whole int64) int64 {
		high, low := bits.Mul64(uint64(whole), uint64(power))
		quotient, _ := bits.Div64(high, low, uint64(total))
		return int64(quotient)
	}
	return amount{part(a.bytes), part(a.gas)}
}

// A list is one proposal's transactions, and how far the merge has got through them.
type list struct {
	txs    []message.TxRef
	power  int64
	taken  int
	credit amount
}

func (l *list) open() bool { return l.taken < len(l.txs) }

type merger struct {
	chosen    map[message.Hash]bool
	countsGas bool
}

// take extends a list's prefix by at most limit new transactions, as far as its credit goes. What another
// list has brought is free, so a transaction is charged to one list, at that list's own word.
func (m *merger) take(l *list, limit int) {
	for ; l.open(); l.taken++ {
		tx := l.txs[l.taken]
		if m.chosen[tx.Hash] {
			continue
		}
		cost := amount{bytes: message.SizeInBlock(tx.Size)}
		if m.countsGas {
			cost.gas = tx.Gas
		}
		if limit == 0 || !l.credit.covers(cost) {
			return
		}
		m.chosen[tx.Hash], l.credit, limit = true, l.credit.minus(cost), limit-1
	}
}

// merge orders the transactions of several lists, the lead's first, into one block's. Each comes once,
// and after all that preceded it in the list that brought it, so an account's sequence survives.
// A negative maxGas is no limit.
func merge(lists []*list, maxBytes, maxGas int64) []message.Hash {
	m := merger{make(map[message.Hash]bool, len(lists[0].txs)), maxGas >= 0}
	spend := func(l *list, pool amount, limit int) amount {
		l.credit = pool
		m.take(l, limit)
		pool, l.credit = l.credit, amount{}
		return pool
	}
	// The lead may always place its first transaction, or one larger than any share would never commit.
	left := spend(lists[0], amount{max(0, maxBytes), max(0, maxGas)}, 1)

	// Each gets a share by power. What those that end leave over is shared again.
	for again := true; again; {
		again = false
		var power int64
		for _, l := range lists {
			if l.open() {
				power += l.power
			}
		}
		pool := left
		for _, l := range lists {
			if !l.open() {
				continue
			}
			share := pool.share(l.power, power)
			l.credit, left = l.credit.plus(share), left.minus(share)
			if m.take(l, math.MaxInt); !l.open() {
				left, l.credit, again = left.plus(l.credit), amount{}, true
			}
		}
	}
	// Shares too small for their lists' next transactions go, together, to whoever can use them.
	for _, l := range lists {
		left = left.plus(l.credit)
	}
	for _, l := range lists {
		left = spend(l, left, math.MaxInt)
	}

	order := make([]message.Hash, 0, len(m.chosen))
	for _, l := range lists {
		for _, tx := range l.txs[:l.taken] {
			if len(order) == cap(order) {
				return order
			}
			if m.chosen[tx.Hash] {
				m.chosen[tx.Hash] = false
				order = append(order, tx.Hash)
			}
		}
	}
	return order
}
