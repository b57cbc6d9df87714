package p2p

import (
	"maps"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// relayDelay is how long direct dials have to themselves once a relay is on offer.
	relayDelay = 750 * time.Millisecond
	// returnInterval is the time between direct dials to a peer that is linked through a relay.
	returnInterval = time.Second
	// A stranger that was dialled is left alone for strangerRedial, and a seed for seedRedial.
	strangerRedial = 30 * time.Second
	seedRedial     = 3 * time.Second
)

// A target is a peer that this node keeps a link to, whatever it takes.
type target struct {
	direct, relayed race
	// unlinkedSince and relaySince are zero while there is a usable link.
	unlinkedSince, relaySince time.Time
}

// refreshTargets needs n.mu.
func (n *Network) refreshTargets() {
	wanted := map[peer.ID]bool{}
	for id := range n.peers {
		wanted[id] = true
	}
	if n.roles[n.id]&(roleValidator|roleSentry) != 0 {
		for _, s := range n.validators {
			if s.record == nil || s.id == n.id {
				continue
			}
			wanted[s.id] = true
			// A validator that gives no address is reached through its sentries.
			if s.card != nil && n.book[s.id] == nil && n.peers[s.id] == nil {
				for _, id := range s.card.sentries {
					wanted[id] = n.book[id] != nil || wanted[id]
				}
			}
		}
	}
	delete(wanted, n.id)
	maps.DeleteFunc(n.targets, func(id peer.ID, t *target) bool {
		if !wanted[id] {
			t.direct.stop()
			t.relayed.stop()
		}
		return !wanted[id]
	})
	for id, isWanted := range wanted {
		if isWanted && n.targets[id] == nil {
			n.targets[id] = &target{}
		}
	}
}

// mayDial needs n.mu.
func (n *Network) mayDial(id peer.ID, now time.Time) bool {
	return now.After(n.pauses[id]) && now.After(n.postponed[id])
}

// pursue starts or stops dials to a target, as its link calls for. It needs n.mu.
func (n *Network) pursue(id peer.ID, t *target, now time.Time) {
	current := n.links[id]
	if current.usable() {
		t.unlinkedSince, t.relaySince = time.Time{}, time.Time{}
		t.relayed.stop()
		if current.relays == 0 {
			t.direct.stop()
		} else if routes := n.directRoutes(id); len(routes) > 0 && n.mayDial(id, now) {
			n.enter(&t.direct, id, routes, returnInterval, now)
		}
		return
	}
	if !n.mayDial(id, now) {
		return
	}
	if t.unlinkedSince.IsZero() {
		t.unlinkedSince = now
	}
	direct := n.directRoutes(id)
	n.enter(&t.direct, id, direct, 0, now)

	relayed := n.relayedRoutes(id)
	if len(relayed) == 0 || t.relaySince.IsZero() {
		t.relaySince = now
	}
	if len(direct) == 0 || now.Sub(t.relaySince) >= relayDelay {
		n.enter(&t.relayed, id, relayed, 0, now)
	}
}

// directRoutes prefers what the operator wrote to what peers say. It needs n.mu.
func (n *Network) directRoutes(id peer.ID) (routes []route) {
	for _, address := range n.peers[id] {
		routes = append(routes, route{address: address})
	}
	if !n.config.Exchange || len(routes) > 0 {
		return routes
	}
	for _, address := range n.seeds[id] {
		routes = append(routes, route{address: address})
	}
	if entry := n.book[id]; entry != nil && len(routes) == 0 {
		for _, address := range entry.addresses {
			if isName(address) || scopeOf(address) >= entry.scope {
				routes = append(routes, route{address: address, scope: entry.scope})
			}
		}
	}
	return routes
}

// explore dials one more node from the book or the seeds, if there is room. It needs n.mu.
func (n *Network) explore(now time.Time) {
	if !n.config.Exchange {
		return
	}
	room := n.config.MaxOutbound - n.exploring
	for id, l := range n.links {
		if l.outbound && n.targets[id] == nil {
			room--
		}
	}
	if room <= 0 && len(n.links) > 0 {
		return
	}
	isFree := func(id peer.ID) bool {
		return id != n.id && n.links[id] == nil && n.targets[id] == nil && n.mayDial(id, now)
	}
	var chosen peer.ID
	for id := range n.book {
		if isFree(id) && (chosen == "" || n.roles[id] > n.roles[chosen]) && room > 0 {
			chosen = id
		}
	}
	redial := strangerRedial
	for id := range n.seeds {
		if chosen == "" && isFree(id) {
			if chosen = id; len(n.links) == 0 {
				redial = seedRedial
			}
		}
	}
	if chosen != "" {
		setDeadline(n.postponed, chosen, redial)
		n.dialOnce(chosen, n.directRoutes(chosen))
	}
}
