package p2p

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
)

// A route is one way to reach a peer: an address, or a relay.
type route struct {
	address ma.Multiaddr
	// scope is the narrowest that a name may resolve to.
	scope addressScope

	relay *peerLink
	// relays counts the nodes on the way, relay among them.
	relays int
}

// dial tries all routes at once, and hands the first connection to the swarm.
//
// It goes to the transports themselves. The swarm's own dialling backs off for minutes, and will not
// make a second connection to a peer while the first, however dead, is open.
func (n *Network) dial(ctx context.Context, id peer.ID, routes []route) error {
	routes, unresolved := n.names.resolve(ctx, routes)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var (
		dials  sync.WaitGroup
		first  sync.Once
		winner *dialledConn
	)
	errs := make([]error, len(routes))
	for i, r := range routes {
		dials.Go(func() {
			var conn transport.CapableConn
			if conn, errs[i] = n.dialRoute(ctx, id, r); errs[i] != nil {
				return
			}
			dialled := &dialledConn{CapableConn: conn, relays: r.relays}
			first.Do(func() { winner = dialled })
			cancel()
			if winner != dialled || !n.host.adopter.adopt(dialled) {
				_ = conn.Close()
			}
		})
	}
	dials.Wait()
	if winner == nil {
		return errors.Join(unresolved, errors.Join(errs...))
	}
	return nil
}

func (n *Network) dialRoute(ctx context.Context, id peer.ID, r route) (transport.CapableConn, error) {
	if r.relay != nil {
		return n.dialThrough(ctx, r.relay, id)
	}
	dialler := n.host.swarm.TransportForDialing(r.address)
	if dialler == nil {
		return nil, fmt.Errorf("no transport dials %s", r.address)
	}
	return dialler.Dial(ctx, r.address, id)
}

const (
	// nameLifetime keeps a peer that is down from costing a look-up for every dial.
	nameLifetime = 3 * time.Second
	maxNames     = 1024
)

// A resolver looks up the DNS names in addresses.
type resolver struct {
	mu     sync.Mutex
	recent *simplelru.LRU[string, resolution]
}

type resolution struct {
	addresses []ma.Multiaddr
	err       error
	at        time.Time
}

func newResolver() *resolver {
	recent, _ := simplelru.NewLRU[string, resolution](maxNames, nil) // fails only for a size of zero
	return &resolver{recent: recent}
}

// resolve returns routes without names. The error is not nil if there are none.
func (r *resolver) resolve(ctx context.Context, routes []route) (resolved []route, err error) {
	for _, named := range routes {
		if named.relay != nil || !isName(named.address) {
			resolved = append(resolved, named)
			continue
		}
		found := r.lookUp(ctx, named.address)
		before := len(resolved)
		for _, address := range found.addresses {
			if scopeOf(address) >= named.scope && len(resolved) < 2*maxAddresses {
				resolved = append(resolved, route{address: address})
			}
		}
		if len(resolved) == before {
			err = errors.Join(err, fmt.Errorf("%s has no address to dial", named.address), found.err)
		}
	}
	return resolved, err
}

func (r *resolver) lookUp(ctx context.Context, address ma.Multiaddr) resolution {
	r.mu.Lock()
	found, ok := r.recent.Get(address.String())
	r.mu.Unlock()
	if ok && time.Since(found.at) < nameLifetime {
		return found
	}
	found.addresses, found.err = madns.DefaultResolver.Resolve(ctx, address)
	if found.at = time.Now(); ctx.Err() == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.recent.Add(address.String(), found)
	}
	return found
}
