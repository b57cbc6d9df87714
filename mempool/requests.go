package mempool

import (
	"context"
	"errors"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
)

// A peer has requestPatience to send what it was asked for, and more for its bytes, before another is asked.
const (
	requestPatience    = time.Second
	patiencePerByte    = time.Second / 1e6
	maxRequestPatience = 5 * time.Second
)

var errTooManyOffers = errors.New("it makes more offers at once than the mempool allows")

type agesByKey map[types.TxKey]age

// A request is the bodies that were asked for in reply to one offer.
type request struct {
	of       *requester
	ages     agesByKey
	bytes    int64
	deadline time.Time
	// done is closed once the bodies have entered the pool, or never will.
	done chan struct{}
}

// requested has the latest request for each body that is on its way. It belongs to pool.mu.
type requested map[types.TxKey]*request

// A requester answers one peer's offers, in order. If a body on offer is on its way from another peer, it waits for
// that. So no body is fetched twice, and none overtakes one that it may depend on.
type requester struct {
	pool      *floodPool
	peer      link.Peer
	offers    chan message
	requested requested
	// open and closed belong to pool.mu.
	open   []*request
	closed bool
}

func newRequester(p *floodPool, peer link.Peer, all requested) *requester {
	return &requester{pool: p, peer: peer, offers: make(chan message, maxOpenOffers), requested: all}
}

func (r *requester) queue(offer message) error {
	select {
	case r.offers <- offer:
		return nil
	default:
		return errTooManyOffers
	}
}

func (r *requester) run(ctx context.Context) {
	for {
		select {
		case offer := <-r.offers:
			r.answer(ctx, offer)
		case <-ctx.Done():
			return
		}
	}
}

// answer waits no longer in all than for one request, however many peers take turns to withhold a body.
func (r *requester) answer(ctx context.Context, offer message) {
	giveUp := time.Now().Add(maxRequestPatience)
	for ctx.Err() == nil {
		r.pool.mu.Lock()
		other := r.elsewhere(offer)
		if other == nil || !time.Now().Before(giveUp) {
			reply := r.choose(offer)
			r.pool.mu.Unlock()
			r.peer.Send(link.Txs, reply.encode())
			return
		}
		r.pool.mu.Unlock()
		select {
		case <-other.done:
		case <-time.After(min(time.Until(other.deadline), time.Until(giveUp))):
		case <-ctx.Done():
		}
	}
}

// elsewhere returns a request to another peer that the offer must wait for, or nil. It needs pool.mu.
func (r *requester) elsewhere(offer message) *request {
	now := time.Now()
	for _, item := range offer.offered {
		other := r.requested[item.key]
		if other != nil && other.of != r && now.Before(other.deadline) && r.lacks(item, offer.stamp) {
			return other
		}
	}
	return nil
}

// lacks needs pool.mu.
func (r *requester) lacks(item offered, stamp int64) bool {
	p := r.pool
	return item.size <= p.Settings.MaxTxBytes && !p.TTL.isOver(item.age) &&
		!p.holdsOrRefuses(item.key) && !p.history.barsPeer(item.key, stamp)
}

// choose needs pool.mu.
func (r *requester) choose(offer message) message {
	p := r.pool
	reply := message{kind: kindWant, stamp: p.history.height, wanted: make([]bool, len(offer.offered))}
	if r.closed || len(r.open) >= maxOpenOffers || !p.history.covers(offer.stamp) {
		return reply
	}
	// The bodies are paid for when they come, so this spends from a copy.
	account, wanted := *p.accounts.of(r.peer.ID()), load{}
	next := &request{of: r, ages: agesByKey{}, done: make(chan struct{})}
	for i, item := range offer.offered {
		if earlier := r.requested[item.key]; !r.lacks(item, offer.stamp) || (earlier != nil && earlier.of == r) {
			continue
		}
		wanted = wanted.with(item.size)
		if !p.room.fitsFromPeers(wanted) || account.credit < 1 {
			break
		}
		account.pay(item.size)
		reply.wanted[i], next.ages[item.key], r.requested[item.key] = true, item.age, next
		next.bytes += int64(item.size)
	}
	if len(next.ages) == 0 {
		return reply
	}
	r.open = append(r.open, next)
	patience := requestPatience
	for _, open := range r.open {
		patience += time.Duration(open.bytes) * patiencePerByte
	}
	next.deadline = time.Now().Add(min(patience, maxRequestPatience))
	return reply
}

// receive has the bodies taken in, and then closes the oldest request. A pool of the app type sends bodies unasked.
func (r *requester) receive(take func(agesByKey)) {
	r.pool.mu.RLock()
	var ages agesByKey
	if len(r.open) > 0 {
		ages = r.open[0].ages
	}
	r.pool.mu.RUnlock()
	take(ages)
	if ages != nil {
		r.pool.mu.Lock()
		defer r.pool.mu.Unlock()
		r.closeOldest()
	}
}

// closeOldest needs pool.mu.
func (r *requester) closeOldest() {
	oldest := r.open[0]
	for key := range oldest.ages {
		if r.requested[key] == oldest {
			delete(r.requested, key)
		}
	}
	close(oldest.done)
	r.open = r.open[1:]
}

// close follows the end of the link. It needs pool.mu.
func (r *requester) close() {
	r.closed = true
	for len(r.open) > 0 {
		r.closeOldest()
	}
}
