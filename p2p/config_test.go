package p2p

import (
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/crypto/secp256k1"
	"github.com/stretchr/testify/require"
)

func TestBadSettingsAreNamedWithTheirRemedy(t *testing.T) {
	id := newID(t)
	busyTCP := newNode(t).host.Addrs()[0].String()
	busyQUIC := newNode(t, listenOn(transports["quic"])).host.Addrs()[0].String()
	for _, test := range []struct {
		config Config
		want   string
	}{
		{Config{Peers: []string{"0123abcd@127.0.0.1:26656"}}, "write /ip4/127.0.0.1/tcp/26656/p2p/ID, where ID is what `oort show-node-id` prints"},
		{Config{Seeds: []string{"0123abcd@localhost:26656"}}, "write /dns/localhost/tcp/26656/p2p/ID"},
		{Config{Peers: []string{"/ip4/127.0.0.1/tcp/1"}}, "has no ID"},
		{Config{Peers: []string{"/p2p/" + id}}, "cannot dial"},
		{Config{Peers: []string{"/ip4/127.0.0.1/udp/1/p2p/" + id}}, "quic-v1"},
		{Config{Peers: []string{"nonsense"}}, "is not a multiaddr"},
		{Config{PrivatePeers: []string{"0123abcd"}}, "is not a libp2p peer ID"},
		{Config{Listen: []string{"tcp://127.0.0.1:99999"}}, "is not a peer-to-peer address"},
		{Config{Listen: []string{"tcp://node.invalid:1"}}, "announce the name"},
		{Config{Announce: []string{"0.0.0.0:26656"}}, "cannot announce"},
		{Config{Listen: []string{busyTCP}}, "stop what is using the port"},
		{Config{Listen: []string{busyQUIC}}, "stop what is using the port"},
		{Config{Listen: []string{"/dnsaddr/localhost"}}, "announce the name"},
		{Config{HolePunching: true}, "add an address such as"},
		{Config{NetworkKey: []byte{1}}, "must have 32"},
		{Config{NetworkKey: make([]byte, 32), Peers: []string{busyQUIC + "/p2p/" + id}}, "give a TCP address"},
		{Config{NodeKey: secp256k1.GenPrivKey()}, "must be an ed25519 key"},
	} {
		if test.config.NodeKey == nil {
			test.config.NodeKey = ed25519.GenPrivKey()
		}
		_, err := New(test.config)
		require.ErrorContains(t, err, test.want)
	}
}

func TestAnnouncedAddressesReplaceThoseListenedOn(t *testing.T) {
	node := newNode(t, listenOn(" tcp://localhost:0 ", ""), func(c *Config) { c.Announce = []string{"node.invalid:26656", "[::1]:7"} })
	id, err := PeerID(node.config.NodeKey.PubKey())
	require.NoError(t, err)
	require.Equal(t, []string{"/dns/node.invalid/tcp/26656/p2p/" + id, "/ip6/::1/tcp/7/p2p/" + id}, node.Addresses())
}
