package p2p

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// How long a peer stays away after a farewell.
const (
	trustedPause  = time.Second      // a validator or configured peer that misbehaved
	strangerPause = time.Minute      // anyone else who did
	refusalPause  = 2 * time.Second  // a peer on another chain, or with other settings
	fullPause     = 10 * time.Second // a stranger for whom there is no room
	maxPauses     = 4096
)

var (
	errReplaced  = errors.New("a new connection replaced it")
	errOutranked = errors.New("its validator key has a higher record for another peer")
)

// admit makes l the link to its peer, or says why not.
func (n *Network) admit(l *peerLink) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if l.ctx.Err() != nil {
		return context.Cause(l.ctx)
	}
	if wait := time.Until(n.pauses[l.id]); wait > 0 {
		return &farewell{reason: "you were dropped a moment ago", pause: wait}
	}
	old := n.links[l.id]
	if l.arbitrates() && old.usable() && l.relays >= old.relays {
		return &farewell{reason: "there is a link already"}
	}
	if record := l.theirs.record; record != nil && n.learnRecord(record) {
		l.validator = record.PubKey.Address()
	}
	_, isValidator := n.validators[string(l.validator)]
	if !isValidator && !n.isKnown(l.id) && old == nil && !l.outbound && n.strangers(false) >= n.config.MaxInbound {
		n.metrics.drops.WithLabelValues("full").Inc()
		return &farewell{reason: "there is no room for more peers", pause: fullPause}
	}

	if old != nil {
		old.end(errReplaced)
	}
	for other := range n.admitted {
		if other.id == l.id || (isValidator && string(other.validator) == string(l.validator)) {
			l.replaced = append(l.replaced, other.done)
		}
	}
	n.links[l.id] = l
	n.admitted[l] = true
	l.lastGossiping = time.Now()
	if t := n.targets[l.id]; t != nil && l.relays == 0 {
		t.direct.stop()
	}
	n.retell(l.id)
	n.refresh()
	n.logLink(l, "Linked to a peer", "moniker", l.theirs.info.Moniker, "relays", l.relays)
	return nil
}

// remove forgets a connection that has ended.
func (n *Network) remove(l *peerLink) {
	n.mu.Lock()
	defer n.mu.Unlock()
	delete(n.conns, l.conn)
	if !n.admitted[l] {
		n.logger.Debug("A connection did not become a link", "peer", l.idText, "reason", context.Cause(l.ctx))
		return
	}
	delete(n.admitted, l)
	if n.links[l.id] == l {
		delete(n.links, l.id)
		n.refresh()
	}
	if n.ctx.Err() == nil {
		n.logLink(l, "A link went down", "reason", context.Cause(l.ctx).Error())
	}
}

func (n *Network) logLink(l *peerLink, message string, details ...any) {
	log := n.logger.Debug
	if l.trusted.Load() {
		log = n.logger.Info
	}
	log(message, append([]any{"peer", l.idText}, details...)...)
}

// strangers counts the links in one direction to peers that are not known. It needs n.mu.
func (n *Network) strangers(outbound bool) (count int) {
	for id, l := range n.links {
		if l.outbound == outbound && !n.isKnown(id) {
			count++
		}
	}
	return count
}

// pause keeps a peer out, and from being dialled, for a while.
func (n *Network) pause(id peer.ID, duration time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	setDeadline(n.pauses, id, duration)
}

// postpone keeps a peer from being dialled for a while, but lets it in if it dials.
func (n *Network) postpone(id peer.ID, duration time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.isKnown(id) {
		duration = min(duration, refusalPause)
	}
	setDeadline(n.postponed, id, duration)
}

// setDeadline keeps deadlines within maxPauses. Identities are free, so forgetting some loses little.
func setDeadline(deadlines map[peer.ID]time.Time, id peer.ID, duration time.Duration) {
	if len(deadlines) >= maxPauses {
		maps.DeleteFunc(deadlines, func(peer.ID, time.Time) bool { return len(deadlines) > maxPauses/2 })
	}
	deadlines[id] = time.Now().Add(duration)
}
