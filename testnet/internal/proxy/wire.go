package proxy

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/oortbft/oort/testnet/internal/fabric"
)

// A Shape is how one direction of a link treats what is sent over it.
type Shape = fabric.Shape

// A wire is one direction of a link, shared by all the connections between two nodes.
type wire struct {
	carried atomic.Int64
	uplink  *uplink

	mu        sync.Mutex
	shape     Shape
	heldSince time.Time     // what has left since then stays on the wire; zero holds nothing
	changed   chan struct{} // closed and replaced at each change of those two
	resets    chan struct{} // the same at each reset
	busyUntil time.Time
	random    *rand.Rand
}

func (w *wire) current() (shape Shape, heldSince time.Time, changed <-chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.shape, w.heldSince, w.changed
}

func (w *wire) hold(since time.Time) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.heldSince = since
	close(w.changed)
	w.changed = make(chan struct{})
}

func (w *wire) reshape(change func(*Shape)) {
	w.mu.Lock()
	defer w.mu.Unlock()
	before := w.shape
	change(&w.shape)
	if w.shape != before {
		close(w.changed)
		w.changed = make(chan struct{})
	}
}

func (w *wire) nextReset() <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.resets
}

func (w *wire) reset() {
	w.mu.Lock()
	defer w.mu.Unlock()
	close(w.resets)
	w.resets = make(chan struct{})
}

// awaitOpen reports false if ctx ends while the wire is cut.
func (w *wire) awaitOpen(ctx context.Context) bool {
	return w.awaitArrival(ctx, packet{left: time.Unix(0, 0)})
}

// dispatch takes data for the wire, and says when it has left the sender.
func (w *wire) dispatch(data []byte) packet {
	w.mu.Lock()
	defer w.mu.Unlock()
	p := packet{data: data, left: time.Now(), jitterShare: w.random.Float64()}
	if w.shape.Bandwidth > 0 {
		p.left = later(p.left, w.busyUntil).Add(timeFor(len(data), w.shape.Bandwidth))
		w.busyUntil = p.left
	}
	p.left = w.uplink.send(len(data), p.left)
	return p
}

// awaitArrival goes by the shape of the moment, so that a change reaches what is already under way.
func (w *wire) awaitArrival(ctx context.Context, p packet) bool {
	for {
		shape, heldSince, changed := w.current()
		wait := time.Until(p.left) + shape.Delay + time.Duration(p.jitterShare*float64(shape.Jitter))
		var arrived <-chan time.Time
		if !shape.Cut && (heldSince.IsZero() || p.left.Before(heldSince)) {
			if wait <= 0 {
				return true
			}
			arrived = time.After(wait)
		}
		select {
		case <-arrived:
		case <-changed:
		case <-ctx.Done():
			return false
		}
	}
}

// packetSize keeps a narrow wire trickling, where whole buffers would arrive in rare bursts.
func (w *wire) packetSize() int {
	shape, _, _ := w.current()
	size := int64(maxPacket)
	for _, rate := range []int64{shape.Bandwidth, w.uplink.rate.Load()} {
		if rate > 0 {
			size = min(size, max(rate/50, 64))
		}
	}
	return int(size)
}

func sleepUntil(ctx context.Context, moment time.Time) bool {
	wait := time.Until(moment)
	if wait <= 0 {
		return true
	}
	timer := time.NewTimer(wait)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}
