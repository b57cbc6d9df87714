package p2p

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/netip"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/cometbft/cometbft/crypto"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	libp2ptls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/links"
	"github.com/oortbft/oort/p2p/internal/transport"
)

func TestAStockHostIsAnsweredButIsNoPeer(t *testing.T) {
	for name, test := range map[string]struct {
		listen   string
		security libp2p.Option
	}{
		"noise": {transports["tcp"], libp2p.Security(noise.ID, noise.New)},
		"tls":   {transports["tcp"], libp2p.Security(libp2ptls.ID, libp2ptls.New)},
		"quic":  {transports["quic"], libp2p.DefaultSecurity},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			node := newNode(t, listenOn(test.listen), func(c *Config) { c.Info.Version = "1.2.3" })
			start(node)
			visitor, err := libp2p.New(libp2p.NoListenAddrs, libp2p.DisableMetrics(), test.security)
			require.NoError(t, err)
			defer visitor.Close()
			id := node.host.ID()
			require.NoError(t, visitor.Connect(t.Context(), peer.AddrInfo{ID: id, Addrs: node.host.Addrs()}))

			agent, err := visitor.Peerstore().Get(id, "AgentVersion")
			require.NoError(t, err)
			require.Equal(t, "oort/1.2.3", agent)
			require.Equal(t, node.host.Addrs(), visitor.Peerstore().Addrs(id))
			require.NoError(t, (<-ping.Ping(t.Context(), visitor, id)).Error)
			require.Empty(t, node.Peers())
			require.Empty(t, node.host.Peerstore().Addrs(visitor.ID()))
			require.Empty(t, node.warned())
		})
	}
}

func TestIdentifyIsNotAnsweredThroughARelay(t *testing.T) {
	t.Parallel()
	nodes := newNodes(t, 3)
	bridge, a, b := nodes[0], nodes[1], nodes[2]
	appoint(nodes, nodes...)
	a.knowsOf(bridge)
	b.knowsOf(bridge)
	start(nodes...)
	identifies := func(l link.Peer) bool {
		stream, err := transport.OpenStream(t.Context(), l.(*links.Link).Conn(), identify.ID)
		require.NoError(t, err)
		answer, _ := io.ReadAll(stream)
		return bytes.Contains(answer, []byte("oort/"))
	}
	require.True(t, identifies(awaitLink(a, bridge, 0)))
	require.False(t, identifies(awaitLink(a, b, 1)))
}

func TestADNSAddrIsDialled(t *testing.T) {
	t.Parallel()
	b := newNode(t)
	a := newNodeIn(t, surroundings{dns: mockDNS(t, map[string][]string{"_dnsaddr.chain.invalid": {"dnsaddr=" + b.Addresses()[0]}})})
	require.NoError(t, a.AddPeers([]string{"/dnsaddr/chain.invalid/p2p/" + b.ID()}))
	start(a, b)
	awaitLink(a, b, 0)
}

func TestOnlyNodesWithTheNetworkKeyAreLinked(t *testing.T) {
	t.Parallel()
	withKey := func(b byte) func(*Config) { return func(c *Config) { c.NetworkKey = bytes.Repeat([]byte{b}, 32) } }
	nodes := newNodes(t, 3, withKey(1))
	appoint(nodes, nodes...)
	nodes[1].knowsOf(nodes[0])
	nodes[2].knowsOf(nodes[0])
	start(nodes...)
	awaitLink(nodes[1], nodes[2], 1)
	for _, outsider := range []*testNode{newNode(t), newNode(t, withKey(2))} {
		// Garbled bytes can leave both ends waiting for more.
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		_, err := outsider.host.Dial(ctx, nodes[0].host.Addrs()[0], nodes[0].host.ID())
		cancel()
		require.Error(t, err)
	}
}

func TestANodeFindsItsPeersAgainWithoutASeed(t *testing.T) {
	t.Parallel()
	seed, other := newNode(t, withExchange), newNode(t, withExchange, func(c *Config) { c.MaxOutbound = 0 })
	other.knowsOf(seed)
	file := filepath.Join(t.TempDir(), "peers")
	require.NoError(t, os.WriteFile(file, []byte("damaged"), 0o600))
	withBook := func(c *Config) { c.AddressBook = file }
	node := newNode(t, withExchange, withBook, func(c *Config) { c.Seeds = seed.Addresses() })
	start(seed, other, node)
	node.awaitWarning("Could not read all of the address book")
	awaitLink(node, other, 0)
	require.NoError(t, errors.Join(node.Close(), seed.Close()))

	node = newNode(t, withExchange, withBook)
	start(node)
	awaitLink(node, other, 0)
	require.Empty(t, node.warned())
}

func TestAFilterIsAskedAboutEachPeer(t *testing.T) {
	t.Parallel()
	welcome, unwelcome := newNode(t), newNode(t)
	node := newNode(t, func(c *Config) {
		c.Filter = func(_ context.Context, key crypto.PubKey, remote netip.AddrPort) error {
			if key.Equals(welcome.config.NodeKey.PubKey()) && remote.Addr().IsLoopback() && remote.Port() > 0 {
				return nil
			}
			return errors.New("not on the list")
		}
	})
	welcome.knowsOf(node)
	node.knowsOf(unwelcome)
	start(node, welcome, unwelcome)
	awaitLink(node, welcome, 0)
	node.awaitWarning("not on the list")
	require.Zero(t, node.timesUp(unwelcome))
}

func TestAHoleIsPunchedOnlyIfBothEndsAskForIt(t *testing.T) {
	t.Parallel()
	overQUIC := listenOn(transports["quic"])
	punching := func(c *Config) { c.HolePunching = true }
	bridge, a, b, hidden := newNode(t, overQUIC), newNode(t, overQUIC, punching), newNode(t, overQUIC, punching), newNode(t, overQUIC)
	nodes := []*testNode{bridge, a, b, hidden}
	appoint(nodes, nodes...)
	for _, node := range nodes[1:] {
		node.knowsOf(bridge)
	}
	start(bridge, a, hidden)
	awaitLink(a, hidden, 1)
	start(b)
	awaitLink(a, b, 0) // nobody has been given another's address
	awaitLink(b, hidden, 1)
	require.Empty(t, a.puncher.Routes(awaitLink(a, hidden, 1).(*links.Link)))
	require.Empty(t, hidden.puncher.Routes(awaitLink(hidden, a, 1).(*links.Link)))
}
