package mempool

import (
	"bytes"
	"slices"
	"time"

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

// floodGossip spreads a floodPool's transactions: new small ones in batches by gossip, and the rest
// by offers to each peer.
type floodGossip struct {
	pool   *floodPool
	offers *offers
	// outbox belongs to pool.mu.
	outbox      []*entry
	outboxReady signal
}

func newFloodGossip(p *floodPool) *floodGossip {
	g := &floodGossip{pool: p, outboxReady: newSignal()}
	g.offers = newOffers(g)
	p.Network.Handle(g.offers, link.Txs)
	p.Network.HandleGossip(g.receiveBatch)
	p.workers.Go(g.publish)
	return g
}

// admitted sends on a transaction that has joined the queue. It needs pool.mu.
func (g *floodGossip) admitted(e *entry) {
	switch {
	case !g.pool.Settings.Broadcast || e.source == fromGossip:
	case e.source == fromClient && len(e.tx) <= maxBatchBytes:
		g.outbox = append(g.outbox, e)
		g.outboxReady.raise()
	default:
		e.spreadAt = time.Now().Add(spreadIndirectly)
		g.offers.offerSoon(e)
	}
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
			if e.stage == pending {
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
	mayForward := !batch.final && g.pool.Settings.Broadcast
	return g.take(from, batch, fromGossip, mayForward) && mayForward
}

// take puts a peer's transactions in the inbox, as far as its credit goes. If it is told to wait for
// the application, it says whether any was admitted.
func (g *floodGossip) take(from link.Peer, m message, source source, wait bool) (admitted bool) {
	p := g.pool
	sender, arrived, spreadAt := from.Validator(), time.Now(), spreadTime(m.final)
	entries := make([]*entry, 0, len(m.txs))
	for _, tx := range m.txs {
		if len(tx) <= p.Settings.MaxTxBytes {
			// A copy, or one small transaction would keep its whole message in memory.
			entries = append(entries, &entry{tx: bytes.Clone(tx), key: tx.Key(), source: source, sender: sender, arrived: arrived, spreadAt: spreadAt})
		}
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	account := p.accounts.of(from.ID())
	entered := entries[:0]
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
		if e.account = account; !p.history.barsPeer(e.key, m.stamp) && p.enter(e) == nil {
			account.pay(len(e.tx))
			entered = append(entered, e)
		}
	}
	if !wait || len(entered) == 0 {
		return false
	}
	// They are checked in order.
	for last := entered[len(entered)-1]; last.stage == unchecked; {
		p.turnOver.Wait()
	}
	return slices.ContainsFunc(entered, func(e *entry) bool { return e.stage == pending })
}
