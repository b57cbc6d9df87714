package p2p

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// maxAddresses is how many addresses a node announces, and how many of a peer's are dialled.
const maxAddresses = 8

const addressForms = "write /ip4/HOST/tcp/PORT or /ip4/HOST/udp/PORT/quic-v1, with ip6, dns, dns4 or dns6 in place of ip4 if need be"

// parseAddress reads a multiaddr without a peer ID, or CometBFT's [tcp://]host:port.
func parseAddress(text string) (ma.Multiaddr, error) {
	address, err := ma.NewMultiaddr(asMultiaddr(text))
	if err != nil || !isTransportAddress(address) {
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

func isTransportAddress(address ma.Multiaddr) bool {
	if len(address) < 2 || (!isName(address) && !ipOf(address).IsValid()) {
		return false
	}
	isTCP := len(address) == 2 && address[1].Code() == ma.P_TCP
	isQUIC := len(address) == 3 && address[1].Code() == ma.P_UDP && address[2].Code() == ma.P_QUIC_V1
	return isTCP || isQUIC
}

func isName(address ma.Multiaddr) bool {
	return slices.Contains([]int{ma.P_DNS, ma.P_DNS4, ma.P_DNS6}, address[0].Code())
}

func isCircuit(component ma.Component) bool { return component.Code() == ma.P_CIRCUIT }

func parseListenAddresses(list []string) ([]ma.Multiaddr, error) {
	var addresses []ma.Multiaddr
	for _, text := range entries(list) {
		address, err := parseAddress(text)
		if err != nil {
			return nil, err
		}
		if isName(address) {
			if address[0].Value() != "localhost" {
				return nil, fmt.Errorf("cannot listen on the name in %q: listen on an IP address, and announce the name", text)
			}
			address = manet.IP4Loopback.Encapsulate(address[1:])
		}
		addresses = append(addresses, address)
	}
	return addresses, nil
}

func parseAnnounceAddresses(list []string) ([]ma.Multiaddr, error) {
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
	if len(addresses) > maxAddresses {
		return nil, fmt.Errorf("%d addresses to announce are over the limit of %d", len(addresses), maxAddresses)
	}
	return addresses, nil
}

// parsePeers skips self, so that every node of a network can be given the same list.
func parsePeers(list []string, self peer.ID) (map[peer.ID][]ma.Multiaddr, error) {
	peers := map[peer.ID][]ma.Multiaddr{}
	for _, text := range entries(list) {
		if _, hostPort, found := strings.Cut(text, "@"); found {
			return nil, fmt.Errorf("the peer %q is in CometBFT's form: write %s/p2p/ID, where ID is what `oort show-node-id` prints on that node",
				text, asMultiaddr(hostPort))
		}
		full, err := ma.NewMultiaddr(text)
		if err != nil {
			return nil, fmt.Errorf("the peer %q is not a multiaddr like /ip4/HOST/tcp/PORT/p2p/ID: %w", text, err)
		}
		address, id := peer.SplitAddr(full)
		if id == "" {
			return nil, fmt.Errorf("the peer %q has no ID: add /p2p/ID, where ID is what `oort show-node-id` prints on that node", text)
		}
		if !isTransportAddress(address) {
			return nil, fmt.Errorf("cannot dial the peer %q: %s, then /p2p/ID", text, addressForms)
		}
		if id != self {
			peers[id] = append(peers[id], address)
		}
	}
	return peers, nil
}

// An addressScope says how far from its host an address means anything.
type addressScope int

const (
	scopeNone addressScope = iota // never dialled on a peer's word
	scopeHost
	scopePrivate
	scopePublic
)

func scopeOf(address ma.Multiaddr) addressScope {
	ip := ipOf(address)
	switch {
	case ip.IsLoopback():
		return scopeHost
	case !ip.IsGlobalUnicast():
		return scopeNone
	case manet.IsPublicAddr(address[:1]):
		return scopePublic
	default:
		return scopePrivate
	}
}

// ipOf returns the zero Addr for an address that does not start with an IP.
func ipOf(address ma.Multiaddr) netip.Addr {
	if len(address) == 0 || (address[0].Code() != ma.P_IP4 && address[0].Code() != ma.P_IP6) {
		return netip.Addr{}
	}
	ip, _ := netip.AddrFromSlice(address[0].RawValue())
	return ip.Unmap()
}
