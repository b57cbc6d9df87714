package p2p

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
)

const (
	// dialInterval is the time between dials while earlier ones hang, and retryInterval the time
	// after one that failed outright.
	dialInterval  = 500 * time.Millisecond
	retryInterval = 150 * time.Millisecond
	// exploreTimeout bounds the one dial that a stranger gets.
	exploreTimeout = 15 * time.Second
	// unreachableAfter is how long a peer may be out of reach before the log says so.
	unreachableAfter = 10 * time.Second
)

// dialTimeouts has an entry for each dial that may be in flight to one peer. A dial into a partition
// can hang long after it heals, so short ones keep starting. The long ones get through slow paths.
var dialTimeouts = [...]time.Duration{setUpTimeout, 8 * time.Second, 2 * time.Second, 2 * time.Second, 2 * time.Second, 2 * time.Second}

// A race is the overlapping dials to one peer. It belongs to Network.mu.
type race struct {
	running [len(dialTimeouts)]context.CancelFunc
	// lastStart is moved ahead when a dial succeeds, to leave time for the hellos.
	lastStart time.Time
	failed    bool
}

func (r *race) stop() {
	for _, cancel := range r.running {
		if cancel != nil {
			cancel()
		}
	}
	r.lastStart = time.Time{}
}

// enter starts another dial if one is due, and no sooner than atLeast after the last. It needs n.mu.
func (n *Network) enter(r *race, id peer.ID, routes []route, atLeast time.Duration, now time.Time) {
	interval := dialInterval
	if r.failed {
		interval = retryInterval
	}
	slot := slices.IndexFunc(r.running[:], func(cancel context.CancelFunc) bool { return cancel == nil })
	if len(routes) == 0 || slot < 0 || now.Sub(r.lastStart) < max(interval, atLeast) {
		return
	}
	ctx, cancel := context.WithTimeout(n.ctx, dialTimeouts[slot])
	r.running[slot], r.lastStart, r.failed = cancel, now, false
	n.tasks.Go(func() {
		defer cancel()
		err := n.dial(ctx, id, routes)
		n.mu.Lock()
		defer n.mu.Unlock()
		r.running[slot] = nil
		switch {
		case errors.Is(ctx.Err(), context.Canceled):
		case err == nil:
			r.lastStart, r.failed = time.Now().Add(time.Since(now)), false
		default:
			r.failed = r.lastStart.Equal(now)
			n.reportFailedDial(id, err)
		}
	})
}

// dialOnce needs n.mu.
func (n *Network) dialOnce(id peer.ID, routes []route) {
	if len(routes) == 0 {
		return
	}
	n.exploring++
	n.tasks.Go(func() {
		ctx, cancel := context.WithTimeout(n.ctx, exploreTimeout)
		defer cancel()
		began := time.Now()
		if n.dial(ctx, id, routes) == nil {
			// Hold its place until it counts as a link.
			select {
			case <-time.After(dialInterval + time.Since(began)):
			case <-ctx.Done():
			}
		}
		n.mu.Lock()
		defer n.mu.Unlock()
		n.exploring--
	})
}

// reportFailedDial needs n.mu.
func (n *Network) reportFailedDial(id peer.ID, err error) {
	n.metrics.failedDials.Inc()
	if _, wrongNode := errors.AsType[sec.ErrPeerIDMismatch](err); wrongNode && n.peers[id] != nil {
		setDeadline(n.postponed, id, refusalPause)
		n.complain(id, "Another node answers at a peer's address; check its ID with `oort show-node-id`", err)
		return
	}
	t := n.targets[id]
	if t != nil && !t.unlinkedSince.IsZero() && time.Since(t.unlinkedSince) > unreachableAfter && n.throttle.allow(id, "unreachable") {
		n.logger.Info("Cannot reach a peer", "peer", id.String(), "for", time.Since(t.unlinkedSince).Round(time.Second).String(), "err", err.Error())
	}
}
