// Package address reads multiaddrs, says how far they reach, and looks up the names in them.
package address

import (
	"net/netip"
	"slices"

	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// Max is how many addresses a node announces, and how many of a peer's are dialled.
const Max = 8

// IsTransport says whether an address without a peer ID is one that a node can dial.
func IsTransport(address ma.Multiaddr) bool {
	if len(address) == 1 && address[0].Code() == ma.P_DNSADDR {
		return true
	}
	if len(address) < 2 || (!IsName(address) && !IP(address).IsValid()) {
		return false
	}
	isTCP := len(address) == 2 && address[1].Code() == ma.P_TCP
	return isTCP || IsQUIC(address)
}

// IsQUIC says whether an address is a host, a UDP port and QUIC.
func IsQUIC(address ma.Multiaddr) bool {
	return len(address) == 3 && address[1].Code() == ma.P_UDP && address[2].Code() == ma.P_QUIC_V1
}

// IsName says whether an address must be looked up.
func IsName(address ma.Multiaddr) bool {
	return slices.Contains([]int{ma.P_DNS, ma.P_DNS4, ma.P_DNS6, ma.P_DNSADDR}, address[0].Code())
}

// FirstHop returns the address of the nearest relay, or all of an address that is direct.
func FirstHop(address ma.Multiaddr) ma.Multiaddr {
	first, _ := ma.SplitFunc(address, func(c ma.Component) bool { return c.Code() == ma.P_CIRCUIT })
	return first
}

// IsRelayed says whether an address passes through a circuit.
func IsRelayed(address ma.Multiaddr) bool { return len(FirstHop(address)) < len(address) }

// A Scope says how far from its host an address means anything.
type Scope int

// The scopes, from the narrowest.
const (
	ScopeNone Scope = iota // never dialled on a peer's word
	ScopeHost
	ScopePrivate
	ScopePublic
)

// ScopeOf is ScopeNone for a name.
func ScopeOf(address ma.Multiaddr) Scope {
	ip := IP(address)
	switch {
	case ip.IsLoopback():
		return ScopeHost
	case !ip.IsGlobalUnicast():
		return ScopeNone
	case manet.IsPublicAddr(address[:1]):
		return ScopePublic
	default:
		return ScopePrivate
	}
}

// IP returns the zero Addr for an address that does not start with an IP.
func IP(address ma.Multiaddr) netip.Addr {
	if len(address) == 0 || (address[0].Code() != ma.P_IP4 && address[0].Code() != ma.P_IP6) {
		return netip.Addr{}
	}
	ip, _ := netip.AddrFromSlice(address[0].RawValue())
	return ip.Unmap()
}
