package mempool

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
)

const (
	// A transaction that has waited lingerAfter is offered again with all behind it. While some
	// linger, the time between such rounds doubles up to maxLingerInterval.
	lingerAfter       = time.Second
	maxLingerInterval = 16 * time.Second
	// askedFor is how long a transaction asked of one peer is not asked of another.
	askedFor = time.Second
	maxAsked = 16 * maxBatchTxs
)

var errUnasked = errors.New("a mempool message on the txs lane answers nothing that was sent")

// offers is the reliable way to spread transactions. A node offers a peer keys, the peer says which
// it wants, and the bodies follow. One offer at a time is open, which bounds the link's queue.
type offers struct {
	gossip *floodGossip
	pool   *floodPool
	// peers and asked belong to pool.mu.
	peers map[link.Peer]*offeree
	asked map[types.TxKey]time.Time
}

// An offeree is a peer, as one to make offers to.
type offeree struct {
	peer link.Peer
	stop context.CancelFunc
	// soon belongs to pool.mu. It holds what gossip does not carry.
	soon      []types.TxKey
	soonReady signal
	replies   chan message
}

func newOffers(g *floodGossip) *offers {
	return &offers{gossip: g, pool: g.pool, peers: map[link.Peer]*offeree{}, asked: map[types.TxKey]time.Time{}}
}

// PeerUp implements link.Handler.
func (o *offers) PeerUp(peer link.Peer) {
	ctx, stop := context.WithCancel(o.pool.workers.ctx)
	to := &offeree{peer: peer, stop: stop, soonReady: newSignal(), replies: make(chan message, 1)}
	o.pool.mu.Lock()
	defer o.pool.mu.Unlock()
	o.peers[peer] = to
	if o.pool.Settings.Broadcast {
		go o.serve(ctx, to)
	}
}

// PeerDown implements link.Handler.
func (o *offers) PeerDown(peer link.Peer) {
	o.pool.mu.Lock()
	defer o.pool.mu.Unlock()
	o.peers[peer].stop()
	delete(o.peers, peer)
}

// FrameLimit implements link.Handler.
func (o *offers) FrameLimit(link.Peer, link.Lane) int { return frameLimit(o.pool.Config) }

// Receive implements link.Handler.
func (o *offers) Receive(peer link.Peer, _ link.Lane, frame []byte) {
	m, err := decodeMessage(frame)
	switch {
	case err != nil:
		peer.Drop(err)
	case m.kind == kindOffer:
		peer.Send(link.Txs, o.choose(peer, m).encode())
	case m.kind == kindBodies:
		o.gossip.take(peer, m, fromOffer, true)
	case m.kind == kindWant:
		o.pool.mu.RLock()
		replies := o.peers[peer].replies
		o.pool.mu.RUnlock()
		select {
		case replies <- m:
		default:
			peer.Drop(errUnasked)
		}
	default:
		peer.Drop(errUnasked)
	}
}

// choose answers an offer.
func (o *offers) choose(from link.Peer, offer message) message {
	p := o.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	reply := message{kind: kindWant, stamp: p.history.height, wanted: make([]bool, len(offer.offered))}
	if !p.history.covers(offer.stamp) {
		return reply
	}
	now := time.Now()
	if len(o.asked) > maxAsked {
		clear(o.asked)
	}
	// The bodies are paid for when they come, so this spends from a copy.
	account, wanted := *p.accounts.of(from.ID()), load{}
	for i, item := range offer.offered {
		if item.size > p.Settings.MaxTxBytes || p.holdsOrRefuses(item.key) || p.history.barsPeer(item.key, offer.stamp) ||
			now.Sub(o.asked[item.key]) < askedFor {
			continue
		}
		if wanted = wanted.with(item.size); !p.room.fitsFromPeers(wanted) || account.credit < 1 {
			break
		}
		account.pay(item.size)
		reply.wanted[i], o.asked[item.key] = true, now
	}
	return reply
}

// offerSoon needs pool.mu. What a slow peer has no room for here is offered when it lingers.
func (o *offers) offerSoon(e *entry) {
	for _, to := range o.peers {
		if len(to.soon) < maxBatchTxs {
			to.soon = append(to.soon, e.key)
			to.soonReady.raise()
		}
	}
}

// serve makes offers to one peer until its link goes down: all that is pending when it comes up,
// then what gossip does not carry, and all again when something lingers.
func (o *offers) serve(ctx context.Context, to *offeree) {
	o.offer(ctx, to, o.pendingIfOlderThan(0))
	interval := lingerAfter
	round := time.NewTimer(interval)
	defer round.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-to.soonReady:
			o.pool.mu.Lock()
			keys := to.soon
			to.soon = nil
			o.pool.mu.Unlock()
			o.offer(ctx, to, keys)
		case <-round.C:
			keys := o.pendingIfOlderThan(lingerAfter)
			if heard := o.offer(ctx, to, keys); heard && len(keys) > 0 {
				interval = min(2*interval, maxLingerInterval)
			} else {
				interval = lingerAfter
			}
			round.Reset(interval)
		}
	}
}

// pendingIfOlderThan returns the keys of the whole queue, if its oldest has waited that long.
func (o *offers) pendingIfOlderThan(age time.Duration) (keys []types.TxKey) {
	o.pool.mu.RLock()
	defer o.pool.mu.RUnlock()
	if oldest := o.pool.queue.first; oldest != nil && time.Since(oldest.arrived) >= age {
		for e := range o.pool.queue.all() {
			keys = append(keys, e.key)
		}
	}
	return keys
}

// offer returns false if the peer could not judge the transactions, because one of the two nodes is
// catching up.
func (o *offers) offer(ctx context.Context, to *offeree, keys []types.TxKey) (heard bool) {
	for len(keys) > 0 {
		var offer message
		if offer, keys = o.nextOffer(keys); len(offer.offered) == 0 {
			continue
		}
		to.peer.Send(link.Txs, offer.encode())
		var reply message
		select {
		case <-ctx.Done():
			return false
		case reply = <-to.replies:
		}
		if len(reply.wanted) != len(offer.offered) {
			to.peer.Drop(errUnasked)
			return false
		}
		if slices.Contains(reply.wanted, true) {
			to.peer.Send(link.Txs, o.bodies(offer, reply.wanted).encode())
		} else if max(reply.stamp-offer.stamp, offer.stamp-reply.stamp) > maxLead {
			return false
		}
	}
	return true
}

func (o *offers) nextOffer(keys []types.TxKey) (offer message, rest []types.TxKey) {
	o.pool.mu.RLock()
	defer o.pool.mu.RUnlock()
	offer = message{kind: kindOffer, stamp: o.pool.history.height}
	count := fitting(len(keys), maxOfferBytes, func(i int) int { return len(o.pendingTx(keys[i])) })
	for _, key := range keys[:count] {
		if tx := o.pendingTx(key); tx != nil {
			offer.offered = append(offer.offered, offered{key: key, size: len(tx)})
		}
	}
	return offer, keys[count:]
}

func (o *offers) bodies(offer message, wanted []bool) message {
	o.pool.mu.RLock()
	defer o.pool.mu.RUnlock()
	bodies := message{kind: kindBodies, stamp: o.pool.history.height}
	for i, item := range offer.offered {
		if tx := o.pendingTx(item.key); wanted[i] && tx != nil {
			bodies.txs = append(bodies.txs, tx)
		}
	}
	return bodies
}

// pendingTx returns nil for a transaction that is not pending. It needs pool.mu.
func (o *offers) pendingTx(key types.TxKey) types.Tx {
	if e := o.pool.entries[key]; e != nil && e.stage == pending {
		return e.tx
	}
	return nil
}
