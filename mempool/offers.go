package mempool

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
)

const (
	// A transaction that has waited lingerAfter is offered again with all behind it. While some
	// linger, the time between such rounds doubles up to maxLingerInterval.
	lingerAfter       = time.Second
	maxLingerInterval = 16 * time.Second
	// leftToOrigin is how long a transaction that its origin pushes to every validator is not offered by others. A slow
	// push would otherwise be joined by a second copy.
	leftToOrigin = 10 * time.Second

	// The offers that await a reply bound what can wait in the link's queue. Two always may, whatever their size.
	maxOpenOffers     = 16
	maxOpenOfferBytes = 4 * maxOfferBytes
)

// An offerer offers one peer the keys of transactions, and sends the bodies that it wants. It offers all that is
// pending when the link comes up, then what this node relays, and all again when something lingers.
type offerer struct {
	pool    *floodPool
	peer    link.Peer
	ready   signal
	replies chan message
	awaited atomic.Int32

	// The rest belongs to run. relayed is the serial in the pool's queue up to which new arrivals have been looked at.
	relayed   uint64
	toOffer   []types.TxKey
	open      []message
	openBytes int
	interval  time.Duration
}

// newOfferer needs p.mu.
func newOfferer(p *floodPool, peer link.Peer) *offerer {
	o := &offerer{
		pool: p, peer: peer, ready: newSignal(), replies: make(chan message, maxOpenOffers),
		relayed: p.queue.pushed, interval: lingerAfter,
	}
	for e := range p.queue.all() {
		o.toOffer = append(o.toOffer, e.key)
	}
	return o
}

// queue takes the peer's reply to the oldest offer.
func (o *offerer) queue(reply message) error {
	if o.awaited.Add(-1) < 0 {
		return errUnasked
	}
	o.replies <- reply // there is room for one to each offer
	return nil
}

// run lasts as long as the link. It calls caughtUp once the peer has had what was pending at the start.
func (o *offerer) run(ctx context.Context, caughtUp func()) {
	round := time.NewTimer(o.interval)
	defer round.Stop()
	for {
		o.fillWindow()
		if caughtUp != nil && len(o.open) == 0 {
			caughtUp()
			caughtUp = nil
		}
		// More is taken on only when all before has been offered, which bounds toOffer.
		ready, lingered := o.ready, round.C
		if len(o.toOffer) > 0 || caughtUp != nil {
			ready, lingered = nil, nil
		}
		select {
		case <-ctx.Done():
			return
		case <-ready:
			o.addRelayed()
		case <-lingered:
			o.addLingering()
			round.Reset(o.interval)
		case reply := <-o.replies:
			if !o.answer(reply) {
				// One of the two nodes is catching up, and the peer cannot judge the transactions yet.
				o.toOffer, o.interval = nil, lingerAfter
				round.Reset(o.interval)
			}
		}
	}
}

func (o *offerer) addRelayed() {
	o.pool.mu.RLock()
	defer o.pool.mu.RUnlock()
	for e := range o.pool.queue.after(o.relayed) {
		if e.route != byOffer {
			continue
		}
		o.relayed = e.serial
		if e.account.peer != o.peer.ID() {
			o.toOffer = append(o.toOffer, e.key)
		}
	}
}

// addLingering leaves out what is still to be pushed to the peer, by this node or by another.
func (o *offerer) addLingering() {
	p := o.pool
	p.mu.RLock()
	defer p.mu.RUnlock()
	n := p.gossip.neighbours.all[o.peer]
	if n == nil || p.queue.first == nil || time.Since(p.queue.first.admitted) < lingerAfter {
		o.interval = lingerAfter
		return
	}
	o.interval = min(2*o.interval, maxLingerInterval)
	for e := range p.queue.all() {
		byThisNode := e.route == byPush && e.serial > n.pusher.sent
		byOrigin := e.source == fromLane && e.final && time.Since(e.admitted) < leftToOrigin
		if !byThisNode && !byOrigin {
			o.toOffer = append(o.toOffer, e.key)
		}
	}
}

func (o *offerer) fillWindow() {
	for len(o.toOffer) > 0 && len(o.open) < maxOpenOffers && (len(o.open) < 2 || o.openBytes < maxOpenOfferBytes) {
		if offer := o.nextOffer(); len(offer.offered) > 0 {
			o.open, o.openBytes = append(o.open, offer), o.openBytes+offer.offeredBytes()
			o.awaited.Add(1)
			o.peer.Send(link.Txs, offer.encode())
		}
	}
}

func (o *offerer) nextOffer() message {
	p := o.pool
	p.mu.RLock()
	defer p.mu.RUnlock()
	offer, now := message{kind: kindOffer, stamp: p.history.height}, p.now()
	count := fitting(len(o.toOffer), maxOfferBytes, func(i int) int { return len(p.pendingTx(o.toOffer[i])) })
	for _, key := range o.toOffer[:count] {
		if tx := p.pendingTx(key); tx != nil {
			offer.offered = append(offer.offered, offered{key: key, size: len(tx), age: p.entries[key].born.ageAt(now)})
		}
	}
	o.toOffer = o.toOffer[count:]
	return offer
}

// answer sends the bodies that a reply asks for, as far as they are still pending. It returns false if the peer could
// not judge the offer.
func (o *offerer) answer(reply message) (judged bool) {
	offer := o.open[0]
	o.open, o.openBytes = o.open[1:], o.openBytes-offer.offeredBytes()
	if len(reply.wanted) != len(offer.offered) {
		o.peer.Drop(errUnasked)
		return false
	}
	if !slices.Contains(reply.wanted, true) {
		return max(reply.stamp-offer.stamp, offer.stamp-reply.stamp) <= maxLead
	}
	o.pool.mu.RLock()
	bodies := message{kind: kindBodies, stamp: o.pool.history.height}
	for i, item := range offer.offered {
		if tx := o.pool.pendingTx(item.key); reply.wanted[i] && tx != nil {
			bodies.txs = append(bodies.txs, tx)
		}
	}
	o.pool.mu.RUnlock()
	o.peer.Send(link.Txs, bodies.encode())
	return true
}

// pendingTx returns nil for a transaction that is not pending. It needs p.mu.
func (p *floodPool) pendingTx(key types.TxKey) types.Tx {
	if e := p.entries[key]; e != nil && e.stage == pending {
		return e.tx
	}
	return nil
}
