package address

import (
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const addressForms = "write /ip4/HOST/tcp/PORT or /ip4/HOST/udp/PORT/quic-v1, " +
	"with ip6, dns, dns4 or dns6 in place of ip4 if need be, or /dnsaddr/NAME"

// parseAddress reads a multiaddr without a peer ID, or CometBFT's [tcp://]host:port.
func parseAddress(text string) (ma.Multiaddr, error) {
	address, err := ma.NewMultiaddr(asMultiaddr(text))
	if err != nil || !IsTransport(address) {
		return nil, fmt.Errorf("%q is not a peer-to-peer address: %s", text, addressForms)
	}
	return address, nil
}

// asMultiaddr rewrites [tcp://]host:port, and returns anything else as it is.
func asMultiaddr(text string) string {
	host, port, err := net.SplitHostPort(strings.TrimPrefix(text, "tcp://"))
	if err != nil || strings.HasPrefix(text, "/") {
		return text
	}
	if host == "" {
		host = "0.0.0.0"
	}
	kind := "dns"
	if ip, err := netip.ParseAddr(host); err == nil && ip.Is4() {
		kind = "ip4"
	} else if err == nil {
		kind = "ip6"
	}
	return fmt.Sprintf("/%s/%s/tcp/%s", kind, host, port)
}

// ParseListen reads addresses to listen on.
func ParseListen(list []string) ([]ma.Multiaddr, error) {
	var addresses []ma.Multiaddr
	for _, text := range entries(list) {
		address, err := parseAddress(text)
		if err != nil {
			return nil, err
		}
		if IsName(address) {
			if address[0].Value() != "localhost" || len(address) == 1 {
				return nil, fmt.Errorf("cannot listen on the name in %q: "+
					"listen on an IP address, and announce the name", text)
			}
			address = manet.IP4Loopback.Encapsulate(address[1:])
		}
		addresses = append(addresses, address)
	}
	return addresses, nil
}

// ParseAnnounce reads addresses to tell peers of.
func ParseAnnounce(list []string) ([]ma.Multiaddr, error) {
	var addresses []ma.Multiaddr
	for _, text := range entries(list) {
		address, err := parseAddress(text)
		if err != nil {
			return nil, err
		}
		if manet.IsIPUnspecified(address) {
			return nil, fmt.Errorf("cannot announce %q: give an address at which peers can reach this node", text)
		}
		addresses = append(addresses, address)
	}
	if len(addresses) > Max {
		return nil, fmt.Errorf("%d addresses to announce are over the limit of %d", len(addresses), Max)
	}
	return addresses, nil
}

// ParsePeers skips self, so that every node of a network can be given the same list.
func ParsePeers(list []string, self peer.ID) (map[peer.ID][]ma.Multiaddr, error) {
	peers := map[peer.ID][]ma.Multiaddr{}
	for _, text := range entries(list) {
		if _, hostPort, found := strings.Cut(text, "@"); found {
			return nil, fmt.Errorf("the peer %q is in CometBFT's form: write %s/p2p/ID, "+
				"where ID is what `oort show-node-id` prints on that node",
				text, asMultiaddr(hostPort))
		}
		full, err := ma.NewMultiaddr(text)
		if err != nil {
			return nil, fmt.Errorf("the peer %q is not a multiaddr like /ip4/HOST/tcp/PORT/p2p/ID: %w", text, err)
		}
		address, id := peer.SplitAddr(full)
		if id == "" {
			return nil, fmt.Errorf("the peer %q has no ID: add /p2p/ID, "+
				"where ID is what `oort show-node-id` prints on that node", text)
		}
		if !IsTransport(address) {
			return nil, fmt.Errorf("cannot dial the peer %q: %s, then /p2p/ID", text, addressForms)
		}
		if id != self {
			peers[id] = append(peers[id], address)
		}
	}
	return peers, nil
}

// entries drops the stray spaces and empty items that a hand-written list may have.
func entries(list []string) []string {
	var kept []string
	for _, item := range list {
		item = strings.TrimSpace(item)
		if item != "" {
			kept = append(kept, item)
		}
	}
	return kept
}

// ParseIDs reads peer IDs.
func ParseIDs(list []string) (map[peer.ID]bool, error) {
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
