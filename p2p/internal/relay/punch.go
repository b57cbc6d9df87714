package relay

import (
	"bytes"
	"maps"
	"slices"
	"sync"

	ma "github.com/multiformats/go-multiaddr"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/address"
	"github.com/oortbft/oort/p2p/internal/control"
	"github.com/oortbft/oort/p2p/internal/links"
)

// A Puncher tells the peers that are linked through a relay where this node's NAT shows it to be.
//
// That is all that a hole needs. Both ends of a relayed link dial directly every second, and QUIC
// dials from the socket that it listens on, so each end's packets open its own NAT to the other's.
// libp2p's DCUtR dials through the swarm and learns addresses by identify, and links do neither.
type Puncher struct {
	links   *links.Table
	enabled bool

	mu sync.Mutex
	// own is the message with this node's addresses, and scope the widest of them.
	own   []byte
	scope address.Scope
	holes map[*links.Link]*hole
}

type hole struct {
	sent   []byte
	theirs []ma.Multiaddr
}

// NewPuncher returns one that, unless it is enabled, says nothing and offers no route.
func NewPuncher(table *links.Table, enabled bool) *Puncher {
	p := &Puncher{links: table, enabled: enabled, holes: map[*links.Link]*hole{}}
	table.AddTopic(control.Punch, p)
	return p
}

// Sweep gathers what trusted peers see of this node on direct QUIC links.
func (p *Puncher) Sweep() {
	if !p.enabled {
		return
	}
	seenBy, scope := map[string]int{}, address.ScopeNone
	for _, l := range p.links.All() {
		observed, err := ma.NewMultiaddr(l.Hello().Observed)
		if err == nil && l.Trusted() && l.Relays() == 0 && isPunchable(observed) {
			seenBy[string(observed.Bytes())]++
			scope = max(scope, address.ScopeOf(observed))
		}
	}
	// The commonest go first, so that a few who lie cannot push the truth out.
	own := slices.Sorted(maps.Keys(seenBy))
	slices.SortStableFunc(own, func(a, b string) int { return seenBy[b] - seenBy[a] })
	own = own[:min(len(own), address.Max)]
	w := wire.Writer{control.Punch}
	w.Int(len(own))
	for _, one := range own {
		w.Bytes([]byte(one))
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.own, p.scope = w, scope
	maps.DeleteFunc(p.holes, func(l *links.Link, _ *hole) bool { return l.Context().Err() != nil })
}

func isPunchable(a ma.Multiaddr) bool {
	return address.IsQUIC(a) && address.ScopeOf(a) != address.ScopeNone
}

// hole is nil for a link that needs none. It needs p.mu.
func (p *Puncher) hole(l *links.Link) *hole {
	if p.holes[l] == nil && p.enabled && l.Relays() > 0 {
		p.holes[l] = &hole{}
	}
	return p.holes[l]
}

// Outgoing implements links.Topic.
func (p *Puncher) Outgoing(l *links.Link) []byte {
	p.mu.Lock()
	defer p.mu.Unlock()
	h := p.hole(l)
	if h == nil || !l.Trusted() || bytes.Equal(h.sent, p.own) {
		return nil
	}
	h.sent = p.own
	return h.sent
}

// Receive implements links.Topic.
func (p *Puncher) Receive(l *links.Link, body *wire.Reader) error {
	theirs := readPunch(body)
	p.mu.Lock()
	defer p.mu.Unlock()
	if h := p.hole(l); h != nil {
		h.theirs = theirs
	}
	return body.Finish()
}

func readPunch(r *wire.Reader) (addresses []ma.Multiaddr) {
	for range r.Count(address.Max, 1) {
		one, err := ma.NewMultiaddrBytes(r.Bytes(control.MaxTextBytes))
		if err != nil || !isPunchable(one) {
			r.Fail("not the address of a QUIC socket")
			return nil
		}
		addresses = append(addresses, one)
	}
	return addresses
}

// Routes are where to dial the peer of a relayed link. None is nearer than this node's own address as
// others see it, so a peer on the internet cannot aim dials at a private network.
func (p *Puncher) Routes(l *links.Link) (routes []address.Route) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if h := p.holes[l]; h != nil && l.Trusted() && p.scope != address.ScopeNone {
		for _, one := range h.theirs {
			if address.ScopeOf(one) >= p.scope {
				routes = append(routes, address.Route{Address: one})
			}
		}
	}
	return routes
}
