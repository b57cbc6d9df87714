package p2p

import (
	"errors"
	"maps"
	"slices"

	"github.com/cometbft/cometbft/types"
	"github.com/libp2p/go-libp2p/core/peer"
)

// A seat is what is known of one address in the validator set.
type seat struct {
	// record is the highest seen, and id the peer that it names. Both may be unset.
	record *Record
	id     peer.ID
	// card, if there is one, is that peer's.
	card *card
	// stamp is the value of Network.stamp when the card was learned.
	stamp uint64
}

// A role is why a peer is let in, dialled and relayed for. A peer may have several.
type role uint8

const (
	roleValidator role = 1 << iota
	roleSentry
	roleConfigured
)

var errKeyShared = errors.New("another node holds a higher record for this node's validator key, so peers no longer take this one for the validator: " +
	"stop one of the two")

// isKnown needs n.mu.
func (n *Network) isKnown(id peer.ID) bool { return n.roles[id] != 0 }

// SetValidators names the validators: usually the current set and the next.
func (n *Network) SetValidators(sets ...*types.ValidatorSet) {
	n.mu.Lock()
	defer n.mu.Unlock()
	seats := make(map[string]*seat, len(n.validators))
	grew := false
	for _, set := range sets {
		if set == nil {
			continue
		}
		for _, validator := range set.Validators {
			address := string(validator.Address)
			if seats[address] = n.validators[address]; seats[address] == nil {
				seats[address], grew = &seat{}, true
			}
		}
	}
	if !grew && len(seats) == len(n.validators) {
		return
	}
	n.validators = seats
	if n.record != nil {
		n.learnRecord(n.record)
	}
	for _, l := range n.links {
		if l.theirs.record != nil && !n.learnRecord(l.theirs.record) && l.validator != nil {
			l.end(errOutranked)
		}
		l.telling.askAll = l.telling.askAll || grew
	}
	n.refresh()
}

// learnRecord takes a verified record, and says whether its peer may speak for its key. A link
// that no longer may is ended, and comes back as an ordinary peer's. It needs n.mu.
func (n *Network) learnRecord(record *Record) bool {
	s := n.validators[record.address()]
	if s == nil {
		return true
	}
	if id := record.id(); record.outranks(s.record) {
		if s.id != id {
			if old := n.links[s.id]; old != nil && string(old.validator) == record.address() {
				old.end(errOutranked)
			}
			if s.id == n.id {
				n.complain(id, "The validator key is in use twice", errKeyShared)
			}
			s.card = nil
		}
		s.record, s.id = record, id
	}
	return s.record.PeerID == record.PeerID
}

func (n *Network) learnCard(c *card) error {
	// isNews needs n.mu.
	isNews := func() bool {
		s := n.validators[c.record.address()]
		if s == nil || c.record.PeerID == n.id.String() {
			return false
		}
		if s.record == nil || s.record.PeerID != c.record.PeerID {
			return c.record.outranks(s.record)
		}
		return s.card == nil || c.sequence > s.card.sequence || c.record.outranks(s.record)
	}
	n.mu.Lock()
	wanted := isNews()
	n.mu.Unlock()
	if !wanted {
		return nil
	}
	if err := c.verify(n.config.ChainID); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	if isNews() {
		n.learnRecord(c.record)
		s := n.validators[c.record.address()]
		s.card, s.stamp = c, n.nextStamp()
		n.refresh()
	}
	return nil
}

// refresh works out all that follows from the validators, cards and links. It needs n.mu.
func (n *Network) refresh() {
	roles := map[peer.ID]role{}
	for _, ids := range []map[peer.ID]bool{n.private, n.unconditional} {
		for id := range ids {
			roles[id] = roleConfigured
		}
	}
	for id := range n.peers {
		roles[id] = roleConfigured
	}
	for _, s := range n.validators {
		if s.record != nil {
			roles[s.id] |= roleValidator
		}
	}
	n.refreshOwnCard(roles)
	for _, s := range n.validators {
		if s.card != nil {
			for _, id := range s.card.sentries {
				roles[id] |= roleSentry
			}
		}
	}
	for id := range roles {
		if !n.isKnown(id) {
			n.retell(id)
		}
	}
	n.roles = roles
	for id, l := range n.links {
		l.trusted.Store(roles[id]&(roleValidator|roleConfigured) != 0)
		if l.trusted.Load() && l.relays == 0 {
			n.resources.allow(l.conn.RemoteMultiaddr())
		}
	}
	n.refreshTargets()
}

// refreshOwnCard names as sentries the configured peers that are linked and are not validators.
func (n *Network) refreshOwnCard(roles map[peer.ID]role) {
	if n.record == nil {
		return
	}
	s := n.validators[n.record.address()]
	if s == nil || s.id != n.id {
		return
	}
	var sentries []peer.ID
	for _, id := range slices.Sorted(maps.Keys(n.links)) {
		if roles[id] == roleConfigured && n.links[id].relays == 0 && len(sentries) < maxSentries {
			sentries = append(sentries, id)
		}
	}
	if s.card == nil || s.card.record != n.record || !slices.Equal(s.card.sentries, sentries) {
		s.card, s.stamp = signCard(n.key, n.record, sentries), n.nextStamp()
	}
}

// ReachesValidators says whether what this node gossips needs no forwarding: it is linked to every
// validator, or is one and is linked to most. A validator links to all that anyone can relay to,
// so the rest are down.
func (n *Network) ReachesValidators() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	reached := 0
	for _, s := range n.validators {
		if s.id == n.id || n.links[s.id].usable() {
			reached++
		}
	}
	return reached == len(n.validators) || (n.roles[n.id]&roleValidator != 0 && 2*reached > len(n.validators))
}
