package address

import (
	"testing"

	ma "github.com/multiformats/go-multiaddr"
)

// Text comes from dial_peers and from hellos, and bytes from peers' records.
func FuzzAddress(f *testing.F) {
	const id = "/p2p/12D3KooWD3eckifWpRn9wQpMG9R9hX3sD158z7EqHWmweQAJU5SA"
	for _, text := range []string{"/ip4/127.0.0.1/tcp/1" + id, "/ip6/::1/udp/1/quic-v1", "/dnsaddr/a.invalid" + id, "/dns4/a.invalid/tcp/1" + id + "/p2p-circuit"} {
		f.Add([]byte(text))
		f.Add(ma.StringCast(text).Bytes())
	}
	f.Add([]byte("0123abcd@tcp://[::1]:26656"))
	f.Fuzz(func(_ *testing.T, data []byte) {
		_, _ = ParsePeers([]string{string(data)}, "")
		_, _ = ParseAnnounce([]string{string(data)})
		if address, err := ma.NewMultiaddrBytes(data); err == nil {
			_, _, _, _ = IsTransport(address), IsRelayed(address), ScopeOf(address), IP(address)
			_, _ = IsQUIC(address), IsName(address)
		}
	})
}
