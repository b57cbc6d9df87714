// Package directory knows who is who: which peer each validator is, which are sentries, and where they
// can be dialled. All that it believes of others is signed. It knows nothing of connections.
package directory

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cometbft/cometbft/types"
	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// Config is what the operator has said of peers.
type Config struct {
	Key                    libp2pcrypto.PrivKey
	ID                     peer.ID
	ChainID                string
	Seeds                  map[peer.ID][]ma.Multiaddr
	Private, Unconditional map[peer.ID]bool
	Exchange               bool
}

// A Directory is safe for concurrent use. It calls no other room, so any may call it with its lock held.
type Directory struct {
	config Config
	view   atomic.Pointer[View]

	mu sync.Mutex
	// peers are those whose addresses the operator gave.
	peers  map[peer.ID][]ma.Multiaddr
	record *Record
	seats  map[string]*seat // by consensus address
	// growth counts the times that the validator set has gained a member.
	growth uint64
	linked map[peer.ID]Neighbour
	book   map[peer.ID]*bookEntry
	// stamp counts the cards and addresses learned, and savedAt is its value when the book was saved.
	stamp, savedAt uint64
}

// A seat is what is known of one address in the validator set.
type seat struct {
	// record is the highest seen, and id the peer that it names. Both may be unset.
	record *Record
	id     peer.ID
	// card, if there is one, is that peer's.
	card *card
	// stamp is the directory's when the card was learned.
	stamp uint64
}

// A Neighbour is a peer that is linked.
type Neighbour struct {
	// Record has been verified, or is nil.
	Record *Record
	Direct bool
}

// New returns a directory that knows no validator.
func New(config Config) *Directory {
	d := &Directory{config: config, peers: map[peer.ID][]ma.Multiaddr{}, linked: map[peer.ID]Neighbour{}, book: map[peer.ID]*bookEntry{}}
	d.view.Store(&View{})
	d.refresh()
	return d
}

// View is who is who at this moment.
func (d *Directory) View() *View { return d.view.Load() }

// Record is the one that this node shows, or nil.
func (d *Directory) Record() *Record {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.record
}

// SetRecord takes this node's verified record, and says whether it is another than before.
func (d *Directory) SetRecord(record *Record) (changed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.record != nil && slices.Equal(d.record.Marshal(), record.Marshal()) {
		return false
	}
	d.record = record
	d.learn(record)
	d.refresh()
	return true
}

// Rival is the record that gives this node's seat to another, or nil.
func (d *Directory) Rival() *Record {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := d.ownSeat(); s != nil && s.id != d.config.ID {
		return s.record
	}
	return nil
}

// RivalFor is Rival for a node that may have no record of its own yet.
func (d *Directory) RivalFor(address string) *Record {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s := d.seats[address]; s != nil && s.id != d.config.ID {
		return s.record
	}
	return nil
}

// ownSeat is nil unless this node's key is in the set. It needs d.mu.
func (d *Directory) ownSeat() *seat {
	if d.record == nil {
		return nil
	}
	return d.seats[d.record.Address()]
}

// AddPeers adds peers to keep a link to.
func (d *Directory) AddPeers(added map[peer.ID][]ma.Multiaddr) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for id, addresses := range added {
		for _, one := range addresses {
			if !slices.ContainsFunc(d.peers[id], one.Equal) {
				d.peers[id] = append(d.peers[id], one)
			}
		}
	}
	d.refresh()
}

// SetValidators says whether the members are others than before.
func (d *Directory) SetValidators(sets ...*types.ValidatorSet) (changed bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	seats := make(map[string]*seat, len(d.seats))
	grew := false
	for _, set := range sets {
		if set == nil {
			continue
		}
		for _, validator := range set.Validators {
			key := string(validator.Address)
			if seats[key] = d.seats[key]; seats[key] == nil {
				seats[key], grew = &seat{}, true
			}
		}
	}
	if !grew && len(seats) == len(d.seats) {
		return false
	}
	if d.seats = seats; grew {
		d.growth++
	}
	d.learn(d.record)
	for _, neighbour := range d.linked {
		d.learn(neighbour.Record)
	}
	d.refresh()
	return true
}

// Learn takes a verified record, or nil.
func (d *Directory) Learn(record *Record) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.learn(record) {
		d.refresh()
	}
}

// learn says whether a seat has changed. It needs d.mu.
func (d *Directory) learn(record *Record) bool {
	if record == nil {
		return false
	}
	s := d.seats[record.Address()]
	if s == nil || !record.outranks(s.record) {
		return false
	}
	if s.id != record.ID() {
		s.card = nil
	}
	s.record, s.id = record, record.ID()
	return true
}

// Linked notes a new link, in place of any that the peer had.
func (d *Directory) Linked(id peer.ID, neighbour Neighbour) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.linked[id] = neighbour
	d.learn(neighbour.Record) // its key may have joined the set since Learn
	d.retell(id)
	d.refresh()
}

// Unlinked notes that a peer has no link.
func (d *Directory) Unlinked(id peer.ID) {
	d.mu.Lock()
	defer d.mu.Unlock()
	delete(d.linked, id)
	d.refresh()
}

func (d *Directory) learnCard(c *card) error {
	// isNews needs d.mu.
	isNews := func() bool {
		s := d.seats[c.record.Address()]
		if s == nil || c.record.ID() == d.config.ID {
			return false
		}
		if s.record == nil || s.record.PeerID != c.record.PeerID {
			return c.record.outranks(s.record)
		}
		return s.card == nil || c.sequence > s.card.sequence || c.record.outranks(s.record)
	}
	d.mu.Lock()
	wanted := isNews()
	d.mu.Unlock()
	if !wanted {
		return nil
	}
	if err := c.verify(d.config.ChainID); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if isNews() {
		d.learn(c.record)
		s := d.seats[c.record.Address()]
		s.card, s.stamp = c, d.nextStamp()
		d.refresh()
	}
	return nil
}
