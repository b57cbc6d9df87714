package transport

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	connrate "github.com/libp2p/go-libp2p/x/rate"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/quic-go/quic-go"

	"github.com/oortbft/oort/p2p/internal/address"
)

// Limits on incoming connections. This node's own dials count against none of them, and Sockets
// keeps some for those, so it can reach the validators however many strangers call.
const (
	maxHandshakes = 512
	// spareConnections is for validators, and for strangers who are about to be turned away.
	spareConnections = 1024
	// A source is an IPv4 address or an IPv6 /56. Loopback is exempt.
	connectionsPerSource = 64
	dialsPerSecond       = 16
	connectionsPerPeer   = 16
	// streamsPerPeer leaves room for a circuit to each of several hundred validators.
	streamsPerPeer = 1024
	maxAllowedIPs  = 2048
)

// resources is libp2p's resource manager, with limits set for a node.
type resources struct {
	network.ResourceManager

	mu sync.Mutex
	// allowed holds the IPs that have limits apart from strangers'.
	allowed map[netip.Addr]bool
}

func newResources(config Config) (*resources, error) {
	handshakes := rcmgr.ResourceLimits{ConnsInbound: maxHandshakes}
	inbound, sockets := max(0, config.MaxInbound)+spareConnections, config.Sockets
	limits := rcmgr.PartialLimitConfig{
		System: rcmgr.ResourceLimits{
			ConnsInbound: rcmgr.LimitVal(min(inbound, sockets.callers())), FD: rcmgr.LimitVal(sockets.common()),
		},
		AllowlistedSystem: rcmgr.ResourceLimits{ConnsInbound: rcmgr.LimitVal(min(inbound, sockets.allowed()))},
		Transient:         handshakes, AllowlistedTransient: handshakes,
		PeerDefault: rcmgr.ResourceLimits{ConnsInbound: connectionsPerPeer, StreamsInbound: streamsPerPeer},
	}.Build(rcmgr.InfiniteLimits)

	dials := connrate.Limit{RPS: dialsPerSecond, Burst: 2 * connectionsPerSource}
	options := []rcmgr.Option{
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: connectionsPerSource}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: connectionsPerSource}}),
		rcmgr.WithConnRateLimiters(&connrate.Limiter{
			NetworkPrefixLimits: []connrate.PrefixLimit{
				{Prefix: netip.MustParsePrefix("127.0.0.0/8")}, {Prefix: netip.MustParsePrefix("::1/128")},
			},
			SubnetRateLimiter: connrate.SubnetLimiter{
				IPv4SubnetLimits: []connrate.SubnetLimit{{PrefixLength: 32, Limit: dials}},
				IPv6SubnetLimits: []connrate.SubnetLimit{{PrefixLength: 56, Limit: dials}},
				GracePeriod:      time.Minute,
			},
		}),
	}
	if config.Metrics == nil {
		options = append(options, rcmgr.WithMetricsDisabled())
	} else {
		rcmgr.MustRegisterWith(config.Metrics)
	}
	manager, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits), options...)
	if err != nil {
		return nil, err
	}
	return &resources{ResourceManager: manager, allowed: map[netip.Addr]bool{}}, nil
}

// Allow lets connections from an address's IP in when strangers have used up the ordinary limits.
func (h *Host) Allow(from ma.Multiaddr) {
	r := h.resources
	r.mu.Lock()
	defer r.mu.Unlock()
	if ip := address.IP(from); ip.IsValid() && !r.allowed[ip] && len(r.allowed) < maxAllowedIPs {
		r.allowed[ip] = rcmgr.GetAllowlist(r.ResourceManager).Add(from[:1]) == nil
	}
}

// noSource is only a label. It is of loopback, which is exempt: addresses without an IP would all share one rate.
var noSource = ma.StringCast("/ip4/127.255.255.254")

// OpenConnection keeps dials and circuits out of the limits for one source. A sentry brings a
// circuit from every validator.
func (r *resources) OpenConnection(
	direction network.Direction, usesFD bool, remote ma.Multiaddr,
) (network.ConnManagementScope, error) {
	if direction == network.DirOutbound || address.IsRelayed(remote) {
		direction, remote = network.DirOutbound, noSource
	}
	return r.ResourceManager.OpenConnection(direction, usesFD, remote)
}

// chargeQUIC counts an incoming QUIC connection from its first packet, as TCP's are.
func (r *resources) chargeQUIC(ctx context.Context, client *quic.ClientInfo) (context.Context, error) {
	remote, err := quicreuse.ToQuicMultiaddr(client.RemoteAddr, quic.Version1)
	if err != nil {
		return ctx, err
	}
	scope, err := r.OpenConnection(network.DirInbound, false, remote)
	if err != nil {
		return ctx, err
	}
	context.AfterFunc(ctx, scope.Done)
	return network.WithConnManagementScope(ctx, scope), nil
}
