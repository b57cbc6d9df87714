package settings

import (
	"bytes"
	"fmt"

	"github.com/libp2p/go-libp2p/core/pnet"

	"github.com/oortbft/oort/internal/textfile"
)

// AddressBookFile is beside CometBFT's addrbook.json, whose addresses are of another network. There it
// outlasts a reset.
func AddressBookFile(c *Config) string { return c.path("config/oort.addrbook") }

// P2PConfig is the [p2p] section.
type P2PConfig struct {
	ListenAddresses      []string `toml:"laddr,comma" doc:"Multiaddrs to listen on, such as /ip4/0.0.0.0/tcp/26656,/ip4/0.0.0.0/udp/26656/quic-v1."`
	ExternalAddresses    []string `toml:"external_address,comma" doc:"Multiaddrs to announce, if they are not the ones listened on."`
	PersistentPeers      []string `toml:"persistent_peers,comma" doc:"Peers to stay connected to, such as /dns4/HOST/tcp/26656/p2p/ID. \"oort show-node-id\" prints a node's ID."`
	Seeds                []string `toml:"seeds,comma" doc:"Peers to learn addresses from, in the same form."`
	PEX                  bool     `toml:"pex" doc:"Dial addresses learnt from peers. If false, only persistent_peers are dialled."`
	SeedMode             bool     `toml:"seed_mode" doc:"When max_num_inbound_peers are linked, make room for each newcomer by dropping the oldest stranger."`
	PrivatePeerIDs       []string `toml:"private_peer_ids,comma" doc:"Peers whose addresses are never passed on: a sentry lists its validator."`
	UnconditionalPeerIDs []string `toml:"unconditional_peer_ids,comma" doc:"Peers that are let in whatever the limits."`
	MaxNumInboundPeers   int      `toml:"max_num_inbound_peers" doc:"The most strangers let in. Validators and configured peers do not count."`
	MaxNumOutboundPeers  int      `toml:"max_num_outbound_peers" doc:"The most strangers dialled."`
	HolePunching         bool     `toml:"hole_punching" doc:"Link directly through NATs to validators that are reached by a relay. It needs a QUIC address in laddr, and shows them this node's IP."`
	PrivateNetworkKey    string   `toml:"private_network_key_file" doc:"A libp2p swarm key. Only nodes that have it can connect, and only over TCP."`
}

func defaultP2PConfig() P2PConfig {
	return P2PConfig{
		ListenAddresses:     []string{"/ip4/127.0.0.1/tcp/26656"},
		PEX:                 true,
		MaxNumInboundPeers:  40,
		MaxNumOutboundPeers: 10,
	}
}

// NetworkKey is nil unless the network is private.
func NetworkKey(c *Config) ([]byte, error) {
	if c.P2P.PrivateNetworkKey == "" {
		return nil, nil
	}
	path := c.path(c.P2P.PrivateNetworkKey)
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("p2p.private_network_key_file: %w", err)
	}
	key, err := pnet.DecodeV1PSK(bytes.NewReader(text))
	if err != nil {
		// The decoder's own error may quote the key.
		return nil, fmt.Errorf("%s is not a libp2p swarm key: it must have the three lines /key/swarm/psk/1.0.0/, "+
			"/base16/ and 64 hex digits", path)
	}
	return key, nil
}
