package p2p

import (
	"slices"
	"strings"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/types"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/address"
	"github.com/oortbft/oort/p2p/internal/links"
	"github.com/oortbft/oort/p2p/internal/metrics"
)

// SetValidators names the validators: usually the current set and the next.
func (n *Network) SetValidators(sets ...*types.ValidatorSet) {
	if n.directory.SetValidators(sets...) {
		n.links.Review()
	}
}

// ReachesValidators says whether what this node gossips needs no forwarding: it is linked to every
// validator, or is one and is linked to most. A validator links to all that anyone can relay to,
// so the rest are down.
func (n *Network) ReachesValidators() bool {
	view := n.directory.View()
	reached := n.links.CountUsable(view.Seats)
	return reached == len(view.Seats) || (view.IsValidator(n.host.ID()) && 2*reached > len(view.Seats))
}

// OnlineValidators returns the consensus addresses of the validators that are running and in reach, for monitors.
// A validator goes by its own links. Any other node also takes its peers' word, so nothing else may rely on this.
func (n *Network) OnlineValidators() [][]byte { return n.presence.Online() }

// AddPeers adds to Config.Peers.
func (n *Network) AddPeers(addresses []string) error {
	added, err := address.ParsePeers(addresses, n.host.ID())
	if err == nil {
		n.addPeers(added)
	}
	return err
}

func (n *Network) addPeers(added map[peer.ID][]ma.Multiaddr) {
	for _, addresses := range added {
		for _, one := range addresses {
			n.host.Allow(one)
		}
	}
	n.directory.AddPeers(added)
	n.links.Review()
}

// PeerInfo describes a link.
type PeerInfo struct {
	ID      string
	NodeKey crypto.PubKey
	// Validator is the consensus address whose key the peer has proved to hold, or nil.
	Validator []byte
	// Info and Addresses are what the peer says of itself.
	Info
	Addresses []string
	// RemoteAddress is the other end of the connection. For a relayed link it starts with the first relay's
	// address, and RemoteIP is empty.
	RemoteAddress, RemoteIP string
	Outbound, Relayed       bool
	Since                   time.Time
	// Silent says that traffic has not passed both ways in the last second.
	Silent bool
	// Sent and Received count the bytes of frames and gossip.
	Sent, Received int64
	// Lanes are those of votes, bulk, txs, evidence and snapshots, in that order.
	Lanes []LaneInfo
}

// LaneInfo describes one of a link's streams, in bytes.
type LaneInfo struct {
	Queued, QueueLimit, Sent int64
}

// Peers describes the links that are up, in the order of their IDs.
func (n *Network) Peers() []PeerInfo {
	all := n.links.All()
	peers := make([]PeerInfo, len(all))
	for i, l := range all {
		peers[i] = n.describe(l)
	}
	slices.SortFunc(peers, func(a, b PeerInfo) int { return strings.Compare(a.ID, b.ID) })
	return peers
}

func (n *Network) describe(l *links.Link) PeerInfo {
	said := l.Hello()
	remote, traffic := l.Conn().RemoteMultiaddr(), l.Traffic()
	info := PeerInfo{
		ID: l.ID(), NodeKey: nodeKeyOf(l.Conn()), Validator: l.Validator(),
		Info: Info(said.Info), Addresses: slices.Clone(said.Addresses),
		RemoteAddress: remote.String(), Outbound: l.Outbound(), Relayed: l.Relays() > 0,
		Since: l.Liveness().Opened(), Silent: !l.Usable(),
	}
	if !info.Relayed {
		info.RemoteIP = address.IP(remote).String()
	}
	for channel := range metrics.Channels {
		info.Sent += traffic.Sent[channel].Load()
		info.Received += traffic.Received[channel].Load()
	}
	for lane := range link.LaneCount {
		info.Lanes = append(info.Lanes, LaneInfo{
			Queued: l.Queued(lane), QueueLimit: n.links.Limits().Queue(lane), Sent: traffic.Sent[lane].Load(),
		})
	}
	return info
}

func (n *Network) measure() (peers []metrics.Peer) {
	view := n.directory.View()
	for _, l := range n.links.All() {
		measured := metrics.Peer{
			ID: l.ID(), Validator: view.IsValidator(l.Peer()), Relayed: l.Relays() > 0, Silent: !l.Usable(),
			Traffic: &l.Traffic().Traffic,
		}
		for lane := range link.LaneCount {
			measured.Queued[lane] = l.Queued(lane)
		}
		peers = append(peers, measured)
	}
	return peers
}
