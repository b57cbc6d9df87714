package directory

import (
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
)

// A role is why a peer is let in, dialled and relayed for. A peer may have several.
type role uint8

const (
	roleValidator role = 1 << iota
	roleSentry
	roleConfigured
)

// A View never changes.
type View struct {
	// Seats gives the peer of each consensus address in the set, which is empty until one is known.
	Seats map[string]peer.ID
	// Targets are the peers to keep a link to, whatever it takes.
	Targets map[peer.ID]bool
	roles   map[peer.ID]role
}

// Known says whether a peer is a validator, a sentry or configured.
func (v *View) Known(id peer.ID) bool { return v.roles[id] != 0 }

// Trusted says whether a peer is a validator or configured.
func (v *View) Trusted(id peer.ID) bool { return v.roles[id]&(roleValidator|roleConfigured) != 0 }

// IsValidator says whether a peer holds a seat.
func (v *View) IsValidator(id peer.ID) bool { return v.roles[id]&roleValidator != 0 }

// Outranked says whether a consensus address has a seat that another peer holds.
func (v *View) Outranked(validator string, id peer.ID) bool {
	holder := v.Seats[validator]
	return holder != "" && holder != id
}

// refresh works out all that follows from the validators, cards and links. It needs d.mu.
func (d *Directory) refresh() {
	view := &View{Seats: make(map[string]peer.ID, len(d.seats)), roles: map[peer.ID]role{}}
	roles := view.roles
	for _, ids := range []map[peer.ID]bool{d.config.Private, d.config.Unconditional} {
		for id := range ids {
			roles[id] = roleConfigured
		}
	}
	for id := range d.peers {
		roles[id] = roleConfigured
	}
	for validator, s := range d.seats {
		if view.Seats[validator] = s.id; s.record != nil {
			roles[s.id] |= roleValidator
		}
	}
	d.refreshOwnCard(roles)
	for _, s := range d.seats {
		if s.card != nil {
			for _, id := range s.card.sentries {
				roles[id] |= roleSentry
			}
		}
	}
	for id := range roles {
		if !d.View().Known(id) {
			d.retell(id)
		}
	}
	view.Targets = d.targets(roles)
	d.view.Store(view)
}

// refreshOwnCard names as sentries the configured peers that are linked and are not validators.
func (d *Directory) refreshOwnCard(roles map[peer.ID]role) {
	s := d.ownSeat()
	if s == nil || s.id != d.config.ID {
		return
	}
	var sentries []peer.ID
	for _, id := range slices.Sorted(maps.Keys(d.linked)) {
		if roles[id] == roleConfigured && d.linked[id].Direct && len(sentries) < maxSentries {
			sentries = append(sentries, id)
		}
	}
	if s.card == nil || s.card.record != d.record || !slices.Equal(s.card.sentries, sentries) {
		s.card, s.stamp = signCard(d.config.Key, d.record, sentries), d.nextStamp()
	}
}

func (d *Directory) targets(roles map[peer.ID]role) map[peer.ID]bool {
	targets := map[peer.ID]bool{}
	for id := range d.peers {
		targets[id] = true
	}
	if roles[d.config.ID]&(roleValidator|roleSentry) == 0 {
		return targets
	}
	for _, s := range d.seats {
		if s.record == nil || s.id == d.config.ID {
			continue
		}
		targets[s.id] = true
		// A validator that gives no address is reached through its sentries.
		if s.card != nil && d.book[s.id] == nil && d.peers[s.id] == nil {
			for _, id := range s.card.sentries {
				if d.book[id] != nil && id != d.config.ID {
					targets[id] = true
				}
			}
		}
	}
	return targets
}
