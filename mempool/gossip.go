package mempool

import (
	"bytes"
	"errors"
	"slices"
	"time"

	cmtmempool "github.com/cometbft/cometbft/mempool"

	"github.com/oortbft/oort/internal/link"
)

const (
	// batchInterval is the least time between batches that are not full. On an idle node a
	// transaction goes at once.
	batchInterval = 4 * time.Millisecond
	// How long after gossip the other validators probably have a transaction: when its origin sent
	// it to them all, and when it has to find its way.
	spreadDirectly   = 10 * time.Millisecond
	spreadIndirectly = time.Second
)

// floodGossip spreads a floodPool's transactions, each by its route.
type floodGossip struct {
	pool       *floodPool
	neighbours *neighbours
	// outbox belongs to pool.mu.
	outbox      []*entry
	outboxReady signal
}

func newFloodGossip(p *floodPool) *floodGossip {
	g := &floodGossip{pool: p, outboxReady: newSignal()}
	g.neighbours = &neighbours{gossip: g, pool: p, all: map[link.Peer]*neighbour{}, requested: requested{}}
	p.Network.Handle(g.neighbours, link.Txs)
	p.Network.HandleGossip(g.receiveBatch)
	p.workers.Go(g.publish)
	return g
}

func (g *floodGossip) publish() {
	for g.outboxReady.wait(g.pool.workers.ctx) {
		final := g.pool.Network.ReachesValidators()
		for batch := g.nextBatch(final); len(batch.txs) > 0; batch = g.nextBatch(final) {
			g.pool.Network.Gossip(batch.encode())
		}
		time.Sleep(batchInterval)
	}
}

// nextBatch takes the stamp and the transactions under one lock: the stamp vouches for them.
func (g *floodGossip) nextBatch(final bool) message {
	g.pool.mu.Lock()
	defer g.pool.mu.Unlock()
	batch := message{kind: kindBatch, stamp: g.pool.history.height, final: final}
	spreadAt := spreadTime(final)
	for len(batch.txs) == 0 && len(g.outbox) > 0 {
		count := fitting(len(g.outbox), maxBatchBytes, func(i int) int { return len(g.outbox[i].tx) })
		for _, e := range g.outbox[:count] {
			if e.stage == pending && e.route == byGossip {
				batch.txs, e.spreadAt = append(batch.txs, e.tx), spreadAt
			}
		}
		clear(g.outbox[:count])
		g.outbox = g.outbox[count:]
	}
	return batch
}

func spreadTime(final bool) time.Time {
	if final {
		return time.Now().Add(spreadDirectly)
	}
	return time.Now().Add(spreadIndirectly)
}

// receiveBatch passes a batch on only if some validator may lack it and something in it was valid.
func (g *floodGossip) receiveBatch(from link.Peer, data []byte) (forward bool) {
	batch, err := decodeBatch(data)
	if err != nil {
		from.Drop(err)
		return false
	}
	entered := g.take(from, batch, fromGossip, nil)
	if batch.final || !g.pool.Settings.Broadcast || len(entered) == 0 {
		return false
	}
	g.pool.mu.Lock()
	defer g.pool.mu.Unlock()
	// They are checked in order.
	for last := entered[len(entered)-1]; last.stage == unchecked; {
		g.pool.turnOver.Wait()
	}
	return slices.ContainsFunc(entered, func(e *entry) bool { return e.stage == pending && e.route == byGossip })
}

// take puts a peer's transactions in the inbox, as far as its credit and the room go.
func (g *floodGossip) take(from link.Peer, m message, source source, ages agesByKey) (entered []*entry) {
	p := g.pool
	sender, spreadAt := from.Validator(), spreadTime(m.final)
	entries := make([]*entry, 0, len(m.txs))
	for _, tx := range m.txs {
		if len(tx) <= p.Settings.MaxTxBytes {
			// A copy, or one small transaction would keep its whole message in memory.
			entries = append(entries, &entry{
				tx: bytes.Clone(tx), key: tx.Key(), source: source, final: m.final, sender: sender, spreadAt: spreadAt,
			})
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	account, now := p.accounts.of(from.ID()), p.now()
	entered = entries[:0]
	for _, e := range entries {
		if p.holdsOrRefuses(e.key) {
			p.Metrics.AlreadyReceivedTxs.Add(1)
			continue
		}
		for account.credit >= 1 && p.room.peersMustWait(len(e.tx)) {
			p.turnOver.Wait()
		}
		if !p.history.covers(m.stamp) || p.accounts.throttles(account) {
			break
		}
		if p.history.barsPeer(e.key, m.stamp) {
			continue
		}
		e.account, e.born = account, now.before(ages[e.key])
		err := p.enter(e)
		if _, full := errors.AsType[cmtmempool.ErrMempoolIsFull](err); full {
			break // a smaller one must not overtake it
		}
		if err == nil {
			account.pay(len(e.tx))
			entered = append(entered, e)
		}
	}
	return entered
}
