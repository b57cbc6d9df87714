package directory

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	signed "github.com/libp2p/go-libp2p/core/record"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/oortbft/oort/p2p/internal/address"
)

const (
	maxEnvelopeBytes = 4096
	// maxStrangersInBook bounds the addresses kept of nodes that are not known.
	maxStrangersInBook = 256
)

// A bookEntry is a node's addresses, which it signed in a libp2p peer record.
type bookEntry struct {
	sequence  uint64
	addresses []ma.Multiaddr
	// scope is the narrowest of those addresses that may be dialled. It is that of the peer who
	// told of them, so that nobody outside can aim this node at its own host or network.
	scope    address.Scope
	envelope []byte
	stamp    uint64
}

// Announce puts this node in its own book, from where peers are told of it.
func (d *Directory) Announce(addresses []ma.Multiaddr) error {
	if !d.config.Exchange {
		return nil
	}
	sealed, err := signed.Seal(peer.PeerRecordFromAddrInfo(peer.AddrInfo{ID: d.config.ID, Addrs: addresses}), d.config.Key)
	if err != nil {
		return err
	}
	envelope, err := sealed.Marshal()
	d.mu.Lock()
	defer d.mu.Unlock()
	d.book[d.config.ID] = &bookEntry{envelope: envelope, stamp: d.nextStamp()}
	return err
}

func openAddresses(data []byte) (*peer.PeerRecord, error) {
	var addresses peer.PeerRecord
	envelope, err := signed.ConsumeTypedEnvelope(data, &addresses)
	if err != nil {
		return nil, fmt.Errorf("reading signed addresses: %w", err)
	}
	if !addresses.PeerID.MatchesPublicKey(envelope.PublicKey) {
		return nil, errors.New("addresses are not signed by the node that they name")
	}
	addresses.Addrs = slices.DeleteFunc(addresses.Addrs, func(a ma.Multiaddr) bool { return !address.IsTransport(a) })
	addresses.Addrs = addresses.Addrs[:min(len(addresses.Addrs), address.Max)]
	return &addresses, nil
}

// learnAddresses takes them from a peer whose own address has that scope.
func (d *Directory) learnAddresses(from peer.ID, scope address.Scope, envelope []byte) error {
	if !d.config.Exchange {
		return nil
	}
	told, err := openAddresses(envelope)
	if err != nil || told.PeerID == d.config.ID {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	switch old := d.book[told.PeerID]; {
	case old != nil && old.sequence == told.Seq:
		old.scope = min(old.scope, scope)
		return nil
	case old != nil && old.sequence > told.Seq && from != told.PeerID:
		// The sequence is a time. A node's own word counts even if its clock has been set back.
		return nil
	}
	d.book[told.PeerID] = &bookEntry{sequence: told.Seq, addresses: told.Addrs, scope: scope, envelope: envelope, stamp: d.nextStamp()}
	view := d.View()
	for id := range d.book {
		if len(d.book) <= len(view.roles)+len(d.linked)+maxStrangersInBook {
			break
		}
		if _, linked := d.linked[id]; id != d.config.ID && !view.Known(id) && !linked {
			delete(d.book, id)
		}
	}
	if view.Known(told.PeerID) {
		d.refresh()
	}
	return nil
}

// Routes prefers what the operator wrote to what peers say.
func (d *Directory) Routes(id peer.ID) (routes []address.Route) {
	d.mu.Lock()
	defer d.mu.Unlock()
	written := d.peers[id]
	if len(written) == 0 && d.config.Exchange {
		written = d.config.Seeds[id]
	}
	for _, one := range written {
		routes = append(routes, address.Route{Address: one})
	}
	if entry := d.book[id]; entry != nil && len(routes) == 0 {
		for _, one := range entry.addresses {
			if address.IsName(one) || address.ScopeOf(one) >= entry.scope {
				routes = append(routes, address.Route{Address: one, Scope: entry.scope})
			}
		}
	}
	return routes
}

// IsWritten says whether the operator gave a peer's address.
func (d *Directory) IsWritten(id peer.ID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.peers[id] != nil
}

// Unexplored returns the nodes in the book, and the seeds, that are neither linked nor targets. The
// known come first, and the order is otherwise random.
func (d *Directory) Unexplored() (book, seeds []peer.ID) {
	if !d.config.Exchange {
		return nil, nil
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	view := d.View()
	taken := func(id peer.ID) bool {
		_, linked := d.linked[id]
		return linked || id == d.config.ID || view.Targets[id]
	}
	book = slices.DeleteFunc(slices.Collect(maps.Keys(d.book)), taken)
	slices.SortStableFunc(book, func(a, b peer.ID) int { return int(view.roles[b]) - int(view.roles[a]) })
	return book, slices.DeleteFunc(slices.Collect(maps.Keys(d.config.Seeds)), taken)
}
