package dial

import (
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/p2p/internal/links"
	"github.com/oortbft/oort/p2p/internal/relay"
)

const (
	// relayDelay is how long direct dials have to themselves once a relay is on offer.
	relayDelay = 750 * time.Millisecond
	// returnInterval is the time between direct dials to a peer that is linked through a relay.
	returnInterval = time.Second
)

// A target is a peer that this node keeps a link to, whatever it takes.
type target struct {
	id              peer.ID
	direct, relayed race
	// unlinkedSince and relaySince are zero while there is a usable link.
	unlinkedSince, relaySince time.Time
}

// pursue starts or stops dials to a target, as its link calls for. It needs d.mu.
func (d *Dialler) pursue(t *target, now time.Time) {
	if current := d.config.Links.To(t.id); current.Usable() {
		d.improve(t, current, now)
		return
	}
	if !d.config.Links.MayDial(t.id) {
		return
	}
	if t.unlinkedSince.IsZero() {
		t.unlinkedSince = now
	}
	routes := d.config.Directory.Routes(t.id)
	if len(routes) > 0 {
		d.enter(&t.direct, t, d.directly(t.id, routes), 0, now)
	}

	ways := d.config.Relay.Ways(t.id)
	if len(ways) == 0 || t.relaySince.IsZero() {
		t.relaySince = now
	}
	offeredFor := now.Sub(t.relaySince)
	if len(ways) == 0 || (len(routes) > 0 && offeredFor < relayDelay) {
		return
	}
	// The shortest way comes first, and then any, so that a relay that promises and does not deliver
	// is not the only one tried.
	way := ways[0]
	if offeredFor < relayDelay+2*dialInterval {
		way = slices.MinFunc(ways, func(a, b relay.Way) int { return a.Relays - b.Relays })
	}
	d.enter(&t.relayed, t, d.through(t.id, way), 0, now)
}

// improve dials directly while a link is relayed. It needs d.mu.
func (d *Dialler) improve(t *target, current *links.Link, now time.Time) {
	t.unlinkedSince, t.relaySince = time.Time{}, time.Time{}
	t.relayed.stop()
	if current.Relays() == 0 {
		t.direct.stop()
		return
	}
	routes := append(d.config.Directory.Routes(t.id), d.config.Puncher.Routes(current)...)
	if len(routes) > 0 && d.config.Links.MayDial(t.id) {
		d.enter(&t.direct, t, d.directly(t.id, routes), returnInterval, now)
	}
}
