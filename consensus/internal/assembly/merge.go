package assembly

import (
	"github.com/oortbft/oort/consensus/internal/limits"
	"github.com/oortbft/oort/internal/message"
)

// An amount is block space, in both of its kinds.
type amount struct{ bytes, gas int64 }

func (a amount) minus(b amount) amount { return amount{a.bytes - b.bytes, a.gas - b.gas} }
func (a amount) covers(b amount) bool  { return a.bytes >= b.bytes && a.gas >= b.gas }

func (a amount) share(power, total int64) amount {
	return amount{limits.PartOf(a.bytes, power, total), limits.PartOf(a.gas, power, total)}
}

// A list is the transactions of a proposal other than the lead's.
type list struct {
	txs   []message.TxRef
	power int64
}

type merger struct {
	left      amount
	countsGas bool
	taken     map[message.Hash]bool
	leadsGas  map[message.Hash]int64
}

// cost goes by the lead's word on gas where there is one, and otherwise by that of whoever brings the transaction.
func (m *merger) cost(tx message.TxRef) amount {
	cost := amount{bytes: message.SizeInBlock(tx.Size)}
	if m.countsGas {
		cost.gas = max(tx.Gas, m.leadsGas[tx.Hash])
	}
	return cost
}

// take returns the prefix of a list that fits a credit. What has been taken already is free.
func (m *merger) take(txs []message.TxRef, credit amount) []message.TxRef {
	for i, tx := range txs {
		if m.taken[tx.Hash] {
			continue
		}
		cost := m.cost(tx)
		if !credit.covers(cost) || !m.left.covers(cost) {
			return txs[:i]
		}
		m.taken[tx.Hash] = true
		credit, m.left = credit.minus(cost), m.left.minus(cost)
	}
	return txs
}

// merge orders the lead's transactions and the others' into one block's. Each of the others gets at most its share
// by power, and the lead gets the rest. A transaction comes once, and after all that preceded it in the list that
// brought it, so an account's sequence survives. Negative gas is no limit.
func merge(lead []message.TxRef, others []list, totalPower int64, room amount) []message.Hash {
	m := merger{countsGas: room.gas >= 0, taken: make(map[message.Hash]bool, len(lead))}
	room = amount{max(0, room.bytes), max(0, room.gas)}
	m.left = room
	if m.countsGas {
		m.leadsGas = make(map[message.Hash]int64, len(lead))
		for _, tx := range lead {
			m.leadsGas[tx.Hash] = tx.Gas
		}
	}

	// The lead places its first transaction first, or one larger than the rest would never commit.
	m.take(lead[:min(1, len(lead))], room)
	prefixes := make([][]message.TxRef, 1+len(others))
	for i, other := range others {
		prefixes[1+i] = m.take(other.txs, room.share(other.power, totalPower))
	}
	prefixes[0] = m.take(lead, room)

	order := make([]message.Hash, 0, len(m.taken))
	for _, prefix := range prefixes {
		for _, tx := range prefix {
			if m.taken[tx.Hash] {
				delete(m.taken, tx.Hash)
				order = append(order, tx.Hash)
			}
		}
	}
	return order
}
