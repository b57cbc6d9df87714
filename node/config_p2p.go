package node

// P2PConfig is the [p2p] section.
type P2PConfig struct {
	ListenAddresses      []string `toml:"laddr,comma" doc:"Multiaddrs to listen on, such as /ip4/0.0.0.0/tcp/26656,/ip4/0.0.0.0/udp/26656/quic-v1."`
	ExternalAddresses    []string `toml:"external_address,comma" doc:"Multiaddrs to announce, if they are not the ones listened on."`
	PersistentPeers      []string `toml:"persistent_peers,comma" doc:"Peers to stay connected to, such as /dns4/HOST/tcp/26656/p2p/ID. \"oort show-node-id\" prints a node's ID."`
	Seeds                []string `toml:"seeds,comma" doc:"Peers to learn addresses from, in the same form."`
	PEX                  bool     `toml:"pex" doc:"Dial addresses learnt from peers. If false, only persistent_peers are dialled."`
	PrivatePeerIDs       []string `toml:"private_peer_ids,comma" doc:"Peers whose addresses are never passed on: a sentry lists its validator."`
	UnconditionalPeerIDs []string `toml:"unconditional_peer_ids,comma" doc:"Peers that are let in whatever the limits."`
	MaxNumInboundPeers   int      `toml:"max_num_inbound_peers" doc:"The most strangers let in. Validators and configured peers do not count."`
	MaxNumOutboundPeers  int      `toml:"max_num_outbound_peers" doc:"The most strangers dialled."`
}

func defaultP2PConfig() P2PConfig {
	return P2PConfig{
		ListenAddresses:     []string{"/ip4/127.0.0.1/tcp/26656"},
		PEX:                 true,
		MaxNumInboundPeers:  40,
		MaxNumOutboundPeers: 10,
	}
}
