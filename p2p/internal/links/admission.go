package links

import (
	"context"
	"errors"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/p2p/internal/directory"
)

// How long a peer stays away after a goodbye.
const (
	trustedPause  = time.Second      // a validator or configured peer that misbehaved
	strangerPause = time.Minute      // anyone else who did
	RefusalPause  = 2 * time.Second  // a peer on another chain, or with other settings
	fullPause     = 10 * time.Second // a stranger for whom there is no room
)

var (
	errReplaced  = errors.New("a new connection replaced it")
	errOutranked = errors.New("its validator key has a higher record for another peer")
)

// arbitrates says that this node, and not the peer, picks among their connections.
func (t *Table) arbitrates(l *Link) bool { return t.self < l.id }

// admit makes l the link to its peer, or says why not. It returns the links whose handlers must finish first.
func (t *Table) admit(l *Link) (replaced []*Link, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if l.ctx.Err() != nil {
		return nil, context.Cause(l.ctx)
	}
	if wait := time.Until(t.pauses[l.id]); wait > 0 {
		return nil, &goodbye{reason: "you were dropped a moment ago", pause: wait}
	}
	old := t.links[l.id]
	if t.arbitrates(l) && old.Usable() && l.relays >= old.relays {
		return nil, &goodbye{reason: "there is a link already"}
	}
	record := l.hello.Record
	t.config.Directory.Learn(record)
	view := t.config.Directory.View()
	if !view.Known(l.id) && old == nil && !l.outbound {
		if err := t.makeRoom(view); err != nil {
			return nil, err
		}
	}
	t.config.Directory.Linked(l.id, directory.Neighbour{Record: record, Direct: l.relays == 0})
	view = t.config.Directory.View()
	if record != nil && !view.Outranked(record.Address(), l.id) {
		l.validator = record.PubKey.Address()
	}
	_, seated := view.Seats[string(l.validator)]

	if old != nil {
		old.End(errReplaced)
	}
	for other := range t.admitted {
		if other.id == l.id || (seated && string(other.validator) == string(l.validator)) {
			replaced = append(replaced, other)
		}
	}
	t.links[l.id], t.admitted[l] = l, true
	t.review()
	t.log(l, "Linked to a peer", "moniker", l.hello.Info.Moniker, "relays", l.relays)
	return replaced, nil
}

// Review brings the links in line with the directory. It must follow every change there.
func (t *Table) Review() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.review()
}

// review needs t.mu. A link that is ended for its record comes back as an ordinary peer's.
func (t *Table) review() {
	t.noteChange()
	view := t.config.Directory.View()
	for id, l := range t.links {
		if view.Outranked(string(l.validator), id) {
			l.End(errOutranked)
		}
		trusted := view.Trusted(id)
		if was := l.trusted.Swap(trusted); trusted && !was && l.relays == 0 {
			t.config.Host.Allow(l.conn.RemoteMultiaddr())
		}
	}
}

// remove forgets a connection that has ended.
func (t *Table) remove(l *Link) {
	t.mu.Lock()
	defer t.mu.Unlock()
	delete(t.conns, l.conn)
	if !t.admitted[l] {
		t.config.Log.Debug("A connection did not become a link", "peer", l.idText, "reason", context.Cause(l.ctx))
		return
	}
	delete(t.admitted, l)
	t.noteChange()
	if t.links[l.id] == l {
		delete(t.links, l.id)
		t.config.Directory.Unlinked(l.id)
	}
	if t.ctx.Err() == nil {
		t.log(l, "A link went down", "reason", context.Cause(l.ctx).Error())
	}
}

func (t *Table) log(l *Link, message string, details ...any) {
	log := t.config.Log.Debug
	if l.Trusted() {
		log = t.config.Log.Info
	}
	log(message, append([]any{"peer", l.idText}, details...)...)
}

// heed acts on a peer's goodbye.
func (t *Table) heed(from *Link, theirs *goodbye) {
	t.Postpone(from.id, theirs.pause)
	switch theirs.reason {
	case duplicateReason:
		t.noteDuplicateReport(from.id)
	case fullReason:
		t.reportTurnedAway(from)
	}
}

// pause keeps a peer out, and from being dialled, for a while.
func (t *Table) pause(id peer.ID, duration time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.pauses.Set(id, duration)
}

// Postpone keeps a peer from being dialled for a while, but lets it in if it dials.
func (t *Table) Postpone(id peer.ID, duration time.Duration) {
	if t.config.Directory.View().Known(id) {
		duration = min(duration, RefusalPause)
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.postponed.Set(id, duration)
}

// MayDial says that a peer is neither paused nor postponed.
func (t *Table) MayDial(id peer.ID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.pauses.Passed(id) && t.postponed.Passed(id)
}
