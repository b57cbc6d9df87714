package address

import (
	"fmt"
	"net"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
	"github.com/stretchr/testify/require"
)

func TestANameGivesOnlyThatPeersAddressesWithinItsScope(t *testing.T) {
	const wanted, other = "12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA", "QmYyQSo1c1Ym7orWxLYvCrM2EmxFTANf8wXmmE7DWjhx5N"
	dns, err := madns.NewResolver(madns.WithDefaultResolver(&madns.MockResolver{
		IP: map[string][]net.IPAddr{"host.invalid": {{IP: net.IPv4(127, 0, 0, 1)}}},
		TXT: map[string][]string{
			"_dnsaddr.chain.invalid": {
				"dnsaddr=/ip4/127.0.0.1/tcp/1/p2p/" + wanted,
				"dnsaddr=/ip4/127.0.0.1/tcp/2/p2p/" + other,
				"dnsaddr=/ip4/127.0.0.1/tcp/3/ws/p2p/" + wanted,
				"dnsaddr=/dnsaddr/more.invalid/p2p/" + wanted,
			},
			"_dnsaddr.more.invalid": {"dnsaddr=/dns4/host.invalid/udp/4/quic-v1/p2p/" + wanted},
			"_dnsaddr.loop.invalid": {"dnsaddr=/dnsaddr/loop.invalid", "dnsaddr=/dnsaddr/loop.invalid"},
		},
	}))
	require.NoError(t, err)
	id, err := peer.Decode(wanted)
	require.NoError(t, err)
	resolve := func(name string, scope Scope) (string, error) {
		found, err := NewResolver(dns).Resolve(t.Context(), id, []Route{{ma.StringCast(name), scope}})
		return fmt.Sprint(found), err
	}
	found, err := resolve("/dnsaddr/chain.invalid", ScopeHost)
	require.NoError(t, err)
	require.Equal(t, "[/ip4/127.0.0.1/tcp/1 /ip4/127.0.0.1/udp/4/quic-v1]", found)

	for name, scope := range map[string]Scope{"/dnsaddr/chain.invalid": ScopePrivate, "/dns4/host.invalid/tcp/1": ScopePublic, "/dnsaddr/loop.invalid": ScopeNone} {
		found, err := resolve(name, scope)
		require.ErrorContains(t, err, name+" has no address to dial")
		require.Equal(t, "[]", found)
	}
}
