package mempool

import (
	"context"
	"errors"

	"github.com/oortbft/oort/internal/link"
)

var errUnasked = errors.New("a mempool message on the txs lane answers nothing that was sent")

// neighbours serves a floodPool's txs lane.
type neighbours struct {
	gossip *floodGossip
	pool   *floodPool
	// all and requested belong to pool.mu.
	all       map[link.Peer]*neighbour
	requested requested
}

// A neighbour is the three things that go on with one peer, each on a goroutine of its own.
type neighbour struct {
	stop      context.CancelFunc
	pusher    *pusher
	offerer   *offerer
	requester *requester
}

func (n *neighbour) wake(lane route) {
	if lane == byPush {
		n.pusher.ready.raise()
	} else {
		n.offerer.ready.raise()
	}
}

// PeerUp implements link.Handler. The peer is first offered all that is pending, and only then pushed what follows.
func (ns *neighbours) PeerUp(peer link.Peer) {
	p := ns.pool
	ctx, stop := context.WithCancel(p.workers.ctx)
	p.mu.Lock()
	defer p.mu.Unlock()
	n := &neighbour{
		stop: stop, pusher: newPusher(p, peer), offerer: newOfferer(p, peer),
		requester: newRequester(p, peer, ns.requested),
	}
	ns.all[peer] = n
	ns.changed()
	go n.requester.run(ctx)
	if p.Settings.Broadcast {
		go n.offerer.run(ctx, func() { go n.pusher.run(ctx) })
	}
}

// PeerDown implements link.Handler.
func (ns *neighbours) PeerDown(peer link.Peer) {
	ns.pool.mu.Lock()
	defer ns.pool.mu.Unlock()
	n := ns.all[peer]
	n.stop()
	n.requester.close()
	delete(ns.all, peer)
	ns.changed()
}

// changed follows a change in the links, or in what one has delivered. It needs pool.mu.
func (ns *neighbours) changed() {
	ns.pool.room.peers = len(ns.all)
	var trusted, strangers []uint64
	for peer, n := range ns.all {
		if ranked, says := peer.(link.Ranked); says && ranked.Trusted() {
			trusted = append(trusted, n.pusher.acknowledged)
		} else {
			strangers = append(strangers, n.pusher.acknowledged)
		}
	}
	ns.pool.delivery.update(&ns.pool.queue, trusted, strangers)
}

// FrameLimit implements link.Handler.
func (ns *neighbours) FrameLimit(link.Peer, link.Lane) int { return frameLimit(ns.pool.Config) }

// Receive implements link.Handler. It does not wait for the application unless much does already.
func (ns *neighbours) Receive(peer link.Peer, _ link.Lane, frame []byte) {
	m, err := decodeMessage(frame)
	if err == nil {
		err = ns.receive(peer, m)
	}
	if err != nil {
		peer.Drop(err)
	}
}

func (ns *neighbours) receive(peer link.Peer, m message) error {
	p := ns.pool
	p.mu.RLock()
	n := ns.all[peer]
	p.mu.RUnlock()
	switch m.kind {
	case kindPush:
		ns.gossip.take(peer, m, fromLane, nil)
		peer.Send(link.Txs, acknowledgement())
	case kindAck:
		p.mu.Lock()
		defer p.mu.Unlock()
		defer ns.changed()
		return n.pusher.acknowledge(m)
	case kindOffer:
		return n.requester.queue(m)
	case kindWant:
		return n.offerer.queue(m)
	case kindBodies:
		n.requester.receive(func(ages agesByKey) { ns.gossip.take(peer, m, fromLane, ages) })
	default:
		return errUnasked
	}
	return nil
}
