// Package dial decides whom to dial, when and by which way. The connections that it makes go to the host,
// and it learns what came of them only by looking at the links.
package dial

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/p2p/internal/address"
	"github.com/oortbft/oort/p2p/internal/directory"
	"github.com/oortbft/oort/p2p/internal/links"
	"github.com/oortbft/oort/p2p/internal/metrics"
	"github.com/oortbft/oort/p2p/internal/peerlog"
	"github.com/oortbft/oort/p2p/internal/relay"
	"github.com/oortbft/oort/p2p/internal/transport"
)

// Config is what a dialler works with.
type Config struct {
	Host        *transport.Host
	Links       *links.Table
	Directory   *directory.Directory
	Relay       *relay.Relay
	Puncher     *relay.Puncher
	Names       *address.Resolver
	Metrics     *metrics.Metrics
	Log         *peerlog.Log
	MaxOutbound int
}

// A Dialler makes connections. No other package calls it, so it may call any with its lock held.
type Dialler struct {
	config Config
	ctx    context.Context
	tasks  sync.WaitGroup

	mu      sync.Mutex
	targets map[peer.ID]*target
	// exploring counts the dials to strangers that are under way, and explored has when each may be next.
	exploring int
	explored  links.Deadlines
}

// New returns a dialler whose dials end with ctx.
func New(ctx context.Context, config Config) *Dialler {
	return &Dialler{config: config, ctx: ctx, targets: map[peer.ID]*target{}, explored: links.Deadlines{}}
}

// Tend starts the dials that are due, and stops those that are not needed. It says whether any is wanted.
func (d *Dialler) Tend(now time.Time) (busy bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	wanted := d.config.Directory.View().Targets
	for id, t := range d.targets {
		if !wanted[id] {
			t.direct.stop()
			t.relayed.stop()
			delete(d.targets, id)
		}
	}
	for id := range wanted {
		if d.targets[id] == nil {
			d.targets[id] = &target{id: id}
		}
		d.pursue(d.targets[id], now)
		busy = busy || !d.config.Links.To(id).Usable()
	}
	d.explore()
	return busy || d.exploring > 0
}

// Wait follows the end of ctx, and of the calls to Tend.
func (d *Dialler) Wait() { d.tasks.Wait() }

// An attempt hands the swarm a connection, or says why it cannot.
type attempt func(ctx context.Context) error

// directly tries all routes at once, and keeps the first connection.
func (d *Dialler) directly(id peer.ID, routes []address.Route) attempt {
	return func(ctx context.Context) error {
		addresses, unresolved := d.config.Names.Resolve(ctx, id, routes)
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		var (
			dials sync.WaitGroup
			won   atomic.Bool
		)
		errs := make([]error, len(addresses))
		for i, remote := range addresses {
			dials.Go(func() {
				conn, err := d.config.Host.Dial(ctx, remote, id)
				if err != nil {
					errs[i] = err
					return
				}
				cancel()
				if won.Swap(true) {
					_ = conn.Close()
				} else {
					d.config.Host.Adopt(conn, 0)
				}
			})
		}
		dials.Wait()
		if won.Load() {
			return nil
		}
		return errors.Join(unresolved, errors.Join(errs...))
	}
}

func (d *Dialler) through(id peer.ID, way relay.Way) attempt {
	return func(ctx context.Context) error {
		conn, err := d.config.Relay.Dial(ctx, way.Through, id)
		if err == nil {
			d.config.Host.Adopt(conn, way.Relays)
		}
		return err
	}
}
