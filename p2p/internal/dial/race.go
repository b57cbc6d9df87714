package dial

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/sec"

	"github.com/oortbft/oort/p2p/internal/links"
	"github.com/oortbft/oort/p2p/internal/transport"
)

const (
	// dialInterval is the time between dials while earlier ones hang, and retryInterval the time
	// after one that failed outright.
	dialInterval  = 500 * time.Millisecond
	retryInterval = 150 * time.Millisecond
	// unreachableAfter is how long a peer may be out of reach before the log says so.
	unreachableAfter = 10 * time.Second
)

// dialTimeouts has an entry for each dial that may be in flight to one peer. A dial into a partition
// can hang long after it heals, so short ones keep starting. The long ones get through slow paths.
var dialTimeouts = [...]time.Duration{
	transport.SetUpTimeout, 8 * time.Second, 2 * time.Second, 2 * time.Second, 2 * time.Second, 2 * time.Second,
}

// A race is the overlapping dials to one peer. It belongs to the dialler's lock.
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

// enter starts another dial if one is due, and no sooner than atLeast after the last. It needs d.mu.
func (d *Dialler) enter(r *race, t *target, try attempt, atLeast time.Duration, now time.Time) {
	interval := dialInterval
	if r.failed {
		interval = retryInterval
	}
	slot := slices.IndexFunc(r.running[:], func(cancel context.CancelFunc) bool { return cancel == nil })
	if slot < 0 || now.Sub(r.lastStart) < max(interval, atLeast) {
		return
	}
	ctx, cancel := context.WithTimeout(d.ctx, dialTimeouts[slot])
	r.running[slot], r.lastStart, r.failed = cancel, now, false
	d.tasks.Go(func() {
		defer cancel()
		err := try(ctx)
		d.mu.Lock()
		defer d.mu.Unlock()
		r.running[slot] = nil
		switch {
		case errors.Is(ctx.Err(), context.Canceled):
		case err == nil:
			r.lastStart, r.failed = time.Now().Add(time.Since(now)), false
		default:
			r.failed = r.lastStart.Equal(now)
			d.reportFailure(t, err)
		}
	})
}

// reportFailure needs d.mu.
func (d *Dialler) reportFailure(t *target, err error) {
	d.config.Metrics.FailedDials.Inc()
	log := d.config.Log
	if wrong, ok := errors.AsType[sec.ErrPeerIDMismatch](err); ok && d.config.Directory.IsWritten(t.id) {
		d.config.Links.Postpone(t.id, links.RefusalPause)
		if wrong.Actual == d.config.Host.ID() {
			err = fmt.Errorf("it has this node's own ID, so the address is this node's, or %w", links.ErrDuplicateKey)
		}
		log.Complain(t.id, "Another node answers at a peer's address; check its ID with `oort show-node-id`", err)
		return
	}
	unlinked := time.Since(t.unlinkedSince)
	if !t.unlinkedSince.IsZero() && unlinked > unreachableAfter && log.Allows(t.id, "unreachable") {
		log.Info("Cannot reach a peer", "peer", t.id.String(),
			"for", unlinked.Round(time.Second).String(), "err", err.Error())
	}
}
