package address

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
	madns "github.com/multiformats/go-multiaddr-dns"
)

const (
	// nameLifetime keeps a peer that is down from costing a look-up for every dial.
	nameLifetime = 3 * time.Second
	maxNames     = 1024
	// maxLookUps bounds the questions for one name: a /dnsaddr may lead to others, or to itself.
	maxLookUps = 16
)

// A Route is an address at which to dial a peer.
type Route struct {
	Address ma.Multiaddr
	// Scope is the narrowest that a name may resolve to.
	Scope Scope
}

// A Resolver looks up the DNS names in addresses.
type Resolver struct {
	dns *madns.Resolver

	mu     sync.Mutex
	recent *simplelru.LRU[string, resolution]
}

type resolution struct {
	addresses []ma.Multiaddr
	err       error
	at        time.Time
}

// NewResolver puts its questions to dns.
func NewResolver(dns *madns.Resolver) *Resolver {
	recent, _ := simplelru.NewLRU[string, resolution](maxNames, nil) // fails only for a size of zero
	return &Resolver{dns: dns, recent: recent}
}

// Resolve returns a peer's addresses without names. The error tells of names that gave none.
func (r *Resolver) Resolve(ctx context.Context, id peer.ID, routes []Route) (resolved []ma.Multiaddr, err error) {
	for _, route := range routes {
		if !IsName(route.Address) {
			resolved = append(resolved, route.Address)
			continue
		}
		found := r.remembered(ctx, route.Address, id)
		before := len(resolved)
		for _, address := range found.addresses {
			if ScopeOf(address) >= route.Scope && len(resolved) < 2*Max {
				resolved = append(resolved, address)
			}
		}
		if len(resolved) == before {
			err = errors.Join(err, fmt.Errorf("%s has no address to dial", route.Address), found.err)
		}
	}
	return resolved, err
}

func (r *Resolver) remembered(ctx context.Context, name ma.Multiaddr, id peer.ID) resolution {
	key := name.String() + string(id)
	r.mu.Lock()
	found, ok := r.recent.Get(key)
	r.mu.Unlock()
	if ok && time.Since(found.at) < nameLifetime {
		return found
	}
	found = r.lookUp(ctx, name, id)
	found.at = time.Now()
	if ctx.Err() == nil {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.recent.Add(key, found)
	}
	return found
}

// lookUp leaves out the entries of a /dnsaddr that are for other peers or other transports.
func (r *Resolver) lookUp(ctx context.Context, name ma.Multiaddr, id peer.ID) (found resolution) {
	names := []ma.Multiaddr{name}
	for asked := 0; asked < min(len(names), maxLookUps); asked++ {
		answers, err := r.dns.Resolve(ctx, names[asked])
		found.err = errors.Join(found.err, err)
		for _, answer := range answers {
			switch address, owner := peer.SplitAddr(answer); {
			case (owner != "" && owner != id) || !IsTransport(address):
			case IsName(address):
				names = append(names, address)
			case len(found.addresses) < 2*Max:
				found.addresses = append(found.addresses, address)
			}
		}
	}
	return found
}
