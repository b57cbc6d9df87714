package mempool

import "time"

// A route is how a pending transaction goes on to the peers.
//
// Gossip is quick for small transactions, but nothing orders it with the txs lane. So each of a node's two flows, its
// clients' transactions and those that it relays, uses one of the two at a time. A flow takes the lane from its first
// transaction that needs it, for as long as any that took the lane is pending.
type route uint8

const (
	nowhere  route = iota // broadcast is off, or the origin has sent it to every validator
	byGossip              // in a batch
	byPush                // on the lane, unasked: a client's, which no peer has yet
	byOffer               // on the lane, if the peer asks: a relayed one, which it may have
	routeCount
)

const (
	// maxGossipedBytes is the largest transaction that goes by gossip, which has no flow control.
	maxGossipedBytes = 16 << 10
	// gossipInFlight is how long gossip may be on its way.
	gossipInFlight = time.Second
)

func laneRoute(e *entry) route {
	if e.source == fromClient {
		return byPush
	}
	return byOffer
}

// admitted sends on a transaction that has joined the queue. It needs pool.mu.
func (g *floodGossip) admitted(e *entry) {
	if !g.pool.Settings.Broadcast || e.final {
		return
	}
	queue, lane := &g.pool.queue, laneRoute(e)
	if queue.routed[lane] == 0 {
		if e.source == fromGossip {
			queue.setRoute(e, byGossip) // its batch is forwarded
			return
		}
		if e.source == fromClient && len(e.tx) <= maxGossipedBytes {
			queue.setRoute(e, byGossip)
			g.outbox = append(g.outbox, e)
			g.outboxReady.raise()
			return
		}
		// What was gossiped just before goes again, ahead of it, or it could overtake that.
		for earlier := e.previous; earlier != nil; earlier = earlier.previous {
			if e.admitted.Sub(earlier.admitted) > gossipInFlight {
				break
			}
			if earlier.route == byGossip && laneRoute(earlier) == lane {
				g.sendOnLane(earlier)
			}
		}
	}
	g.sendOnLane(e)
	for _, n := range g.neighbours.all {
		n.wake(lane)
	}
}

func (g *floodGossip) sendOnLane(e *entry) {
	g.pool.queue.setRoute(e, laneRoute(e))
	if e.route == byPush {
		g.pool.delivery.add(e)
	}
}
