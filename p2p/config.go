package p2p

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/oortbft/oort/p2p/internal/address"
)

// Config holds a network's settings.
type Config struct {
	// NodeKey is CometBFT's ed25519 node key, which serves as the libp2p identity.
	NodeKey crypto.PrivKey

	// ChainID, GenesisHash and Settings must equal a peer's, or both sides refuse the link.
	ChainID     string
	GenesisHash []byte
	Settings    map[string]string

	// Info is shown to peers.
	Info Info

	// Listen and Announce hold multiaddrs over TCP or QUIC, or CometBFT's tcp://host:port. Without
	// Announce, peers are told the addresses listened on.
	Listen, Announce []string
	// Peers are kept linked. Seeds are dialled to find others, if Exchange is on. Both hold
	// multiaddrs that end in /p2p/ID.
	Peers, Seeds []string
	// PrivatePeers are IDs whose addresses are not passed on. UnconditionalPeers are IDs that are
	// always let in. Both are treated as Peers are, but not dialled.
	PrivatePeers, UnconditionalPeers []string
	// Exchange turns on the exchange of signed addresses. Without it only Peers' addresses are dialled.
	Exchange bool
	// MaxInbound and MaxOutbound limit links to strangers. Validators, their sentries and
	// configured peers are always let in.
	MaxInbound, MaxOutbound int
	// SeedMode makes room for each new stranger, by ending the link of the one that has been here longest.
	SeedMode bool
	// AddressBook, if set, is the file that keeps exchanged addresses from one run to the next.
	AddressBook string
	// NetworkKey, if set, is libp2p's private network key, of 32 bytes. It rules out QUIC.
	NetworkKey []byte
	// HolePunching tells the validators that are linked through a relay this node's public QUIC address,
	// and dials theirs.
	HolePunching bool
	// Filter, if set, is asked about each peer before it is let in. The address is not valid for a
	// relayed one. Calls are concurrent, and must return when ctx ends.
	Filter func(ctx context.Context, nodeKey crypto.PubKey, remote netip.AddrPort) error

	// Logger and Metrics may be nil. Namespace is the prefix of Oort's own metrics.
	Logger    cmtlog.Logger
	Metrics   prometheus.Registerer
	Namespace string
}

// Info is what a node says of itself. A peer's is unverified text.
type Info struct {
	Moniker, Version, RPCAddress, TxIndex string
}

// PeerID returns the libp2p peer ID of the node that has this node key.
func PeerID(nodeKey crypto.PubKey) (string, error) {
	if nodeKey == nil || nodeKey.Type() != ed25519.KeyType {
		return "", errNodeKeyType
	}
	key, err := libp2pcrypto.UnmarshalEd25519PublicKey(nodeKey.Bytes())
	if err != nil {
		return "", fmt.Errorf("reading the node key: %w", err)
	}
	id, err := peer.IDFromPublicKey(key)
	return id.String(), err
}

var errNodeKeyType = errors.New("the node key must be an ed25519 key")

// parsedConfig is the part of a Config that is text, in libp2p's types.
type parsedConfig struct {
	key              libp2pcrypto.PrivKey
	id               peer.ID
	listen, announce []ma.Multiaddr
	peers, seeds     map[peer.ID][]ma.Multiaddr
	private          map[peer.ID]bool
	unconditional    map[peer.ID]bool
}

func (c Config) parse() (parsed parsedConfig, err error) {
	if c.NodeKey == nil || c.NodeKey.Type() != ed25519.KeyType {
		return parsed, errNodeKeyType
	}
	if parsed.key, err = libp2pcrypto.UnmarshalEd25519PrivateKey(c.NodeKey.Bytes()); err != nil {
		return parsed, fmt.Errorf("reading the node key: %w", err)
	}
	if parsed.id, err = peer.IDFromPrivateKey(parsed.key); err != nil {
		return parsed, err
	}
	var errs [7]error
	parsed.listen, errs[0] = address.ParseListen(c.Listen)
	parsed.announce, errs[1] = address.ParseAnnounce(c.Announce)
	parsed.peers, errs[2] = address.ParsePeers(c.Peers, parsed.id)
	parsed.seeds, errs[3] = address.ParsePeers(c.Seeds, parsed.id)
	parsed.private, errs[4] = address.ParseIDs(c.PrivatePeers)
	parsed.unconditional, errs[5] = address.ParseIDs(c.UnconditionalPeers)
	errs[6] = c.checkTransports(parsed)
	return parsed, errors.Join(errs[:]...)
}

const networkKeyBytes = 32

func (c Config) checkTransports(parsed parsedConfig) error {
	if c.HolePunching && !slices.ContainsFunc(parsed.listen, address.IsQUIC) {
		return errors.New("hole punching works over QUIC: " +
			"add an address such as /ip4/0.0.0.0/udp/26656/quic-v1 to p2p.laddr")
	}
	if c.NetworkKey == nil {
		return nil
	}
	if len(c.NetworkKey) != networkKeyBytes {
		return fmt.Errorf("the private network key has %d bytes, and must have %d", len(c.NetworkKey), networkKeyBytes)
	}
	all := slices.Concat(parsed.listen, parsed.announce)
	for _, peers := range []map[peer.ID][]ma.Multiaddr{parsed.peers, parsed.seeds} {
		for _, addresses := range peers {
			all = append(all, addresses...)
		}
	}
	if i := slices.IndexFunc(all, address.IsQUIC); i >= 0 {
		return fmt.Errorf("libp2p cannot use a private network key over QUIC: "+
			"give a TCP address in place of %s", all[i])
	}
	return nil
}

// filter is Filter as the links call it.
func (c Config) filter(ctx context.Context, conn network.Conn) error {
	if c.Filter == nil {
		return nil
	}
	var remote netip.AddrPort
	if at := conn.RemoteMultiaddr(); !address.IsRelayed(at) {
		port, _ := strconv.ParseUint(at[1].Value(), 10, 16) // a socket has a port
		remote = netip.AddrPortFrom(address.IP(at), uint16(port))
	}
	return c.Filter(ctx, nodeKeyOf(conn), remote)
}

func nodeKeyOf(conn network.Conn) crypto.PubKey {
	key, _ := conn.RemotePublicKey().Raw() // an ed25519 key is its own bytes
	return ed25519.PubKey(key)
}
