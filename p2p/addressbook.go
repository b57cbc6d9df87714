package p2p

import (
	"errors"
	"fmt"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/record"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/oortbft/oort/internal/wire"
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
	scope   addressScope
	message []byte
	stamp   uint64
}

func addressMessage(envelope []byte) []byte {
	w := wire.Writer{kindAddresses}
	w.Bytes(envelope)
	return w
}

// signOwnAddresses puts this node in its own book, from where peers are told of it.
func (n *Network) signOwnAddresses() error {
	envelope, err := record.Seal(peer.PeerRecordFromAddrInfo(peer.AddrInfo{ID: n.id, Addrs: n.announce}), n.key)
	if err != nil {
		return err
	}
	data, err := envelope.Marshal()
	n.book[n.id] = &bookEntry{message: addressMessage(data), stamp: n.nextStamp()}
	return err
}

func openAddresses(data []byte) (*peer.PeerRecord, error) {
	var addresses peer.PeerRecord
	envelope, err := record.ConsumeTypedEnvelope(data, &addresses)
	if err != nil {
		return nil, fmt.Errorf("reading signed addresses: %w", err)
	}
	if !addresses.PeerID.MatchesPublicKey(envelope.PublicKey) {
		return nil, errors.New("addresses are not signed by the node that they name")
	}
	addresses.Addrs = slices.DeleteFunc(addresses.Addrs, func(a ma.Multiaddr) bool { return !isTransportAddress(a) })
	addresses.Addrs = addresses.Addrs[:min(len(addresses.Addrs), maxAddresses)]
	return &addresses, nil
}

func (n *Network) learnAddresses(from *peerLink, envelope []byte) error {
	if !n.config.Exchange {
		return nil
	}
	signed, err := openAddresses(envelope)
	if err != nil || signed.PeerID == n.id {
		return err
	}
	scope := scopePublic
	if from.relays == 0 {
		scope = max(scopeHost, scopeOf(from.conn.RemoteMultiaddr()))
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	if old := n.book[signed.PeerID]; old != nil && old.sequence >= signed.Seq {
		if old.sequence == signed.Seq {
			old.scope = min(old.scope, scope)
		}
		return nil
	}
	n.book[signed.PeerID] = &bookEntry{
		sequence: signed.Seq, addresses: signed.Addrs, scope: scope, message: addressMessage(envelope), stamp: n.nextStamp(),
	}
	for id := range n.book {
		if len(n.book) <= len(n.roles)+len(n.links)+maxStrangersInBook {
			break
		}
		if id != n.id && !n.isKnown(id) && n.links[id] == nil {
			delete(n.book, id)
		}
	}
	return nil
}

// passesOn says whether peers are told a node's addresses. A stranger's go one hop only, so that
// made-up nodes cannot flood the network. It needs n.mu.
func (n *Network) passesOn(id peer.ID) bool {
	return id == n.id || (!n.private[id] && (n.roles[id]&(roleValidator|roleSentry) != 0 || n.links[id] != nil))
}

// retell has a node's addresses sent again, now that they may be passed on. It needs n.mu.
func (n *Network) retell(id peer.ID) {
	if entry := n.book[id]; entry != nil {
		entry.stamp = n.nextStamp()
	}
}
