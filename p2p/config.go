package p2p

import (
	"errors"
	"fmt"
	"strings"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	libp2pcrypto "github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/prometheus/client_golang/prometheus"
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
	var errs [6]error
	parsed.listen, errs[0] = parseListenAddresses(c.Listen)
	parsed.announce, errs[1] = parseAnnounceAddresses(c.Announce)
	parsed.peers, errs[2] = parsePeers(c.Peers, parsed.id)
	parsed.seeds, errs[3] = parsePeers(c.Seeds, parsed.id)
	parsed.private, errs[4] = parseIDs(c.PrivatePeers)
	parsed.unconditional, errs[5] = parseIDs(c.UnconditionalPeers)
	return parsed, errors.Join(errs[:]...)
}

// entries drops the stray spaces and empty items that a hand-written list may have.
func entries(list []string) []string {
	var kept []string
	for _, item := range list {
		if item = strings.TrimSpace(item); item != "" {
			kept = append(kept, item)
		}
	}
	return kept
}

func parseIDs(list []string) (map[peer.ID]bool, error) {
	ids := map[peer.ID]bool{}
	for _, text := range entries(list) {
		id, err := peer.Decode(text)
		if err != nil {
			return nil, fmt.Errorf("%q is not a libp2p peer ID: use what `oort show-node-id` prints on that node", text)
		}
		ids[id] = true
	}
	return ids, nil
}
