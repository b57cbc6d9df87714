package mempool

import "github.com/cometbft/cometbft/types"

// Arrivals gives, oldest first, the pending transactions that came after a point, and returns the present
// one. The first point is 0. The function must not call the mempool. Only the flood type has any.
func (m *Mempool) Arrivals(after uint64, each func(key types.TxKey, size int, gasWanted int64)) uint64 {
	p, holds := m.pool.(*floodPool)
	if !holds {
		return after
	}
	p.mu.RLock()
	defer p.mu.RUnlock()
	for e := range p.queue.after(after) {
		each(e.key, len(e.tx), e.gasWanted)
	}
	return p.queue.pushed
}

// Sender is the consensus address of the peer that a pending transaction came from, if it has proved one.
func (m *Mempool) Sender(key types.TxKey) []byte {
	p, holds := m.pool.(*floodPool)
	if !holds {
		return nil
	}
	p.mu.RLock()
	defer p.mu.RUnlock()
	if e := p.entries[key]; e != nil {
		return e.sender
	}
	return nil
}
