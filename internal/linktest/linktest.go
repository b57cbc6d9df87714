// Package linktest joins link.Handlers in memory, for tests.
package linktest

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/oortbft/oort/internal/link"
)

// queueFrames is how many frames may wait before the link overflows.
const queueFrames = 1024

// An End is one side's link.Peer. All lanes share one queue.
type End struct {
	id      string
	frames  chan frame
	dropped atomic.Pointer[error]
	down    func()
}

type frame struct {
	lane link.Lane
	data []byte
}

// Join links two handlers until the test ends or either drops the other. It returns b as a sees it,
// whose ID is name, and a as b sees it.
func Join(t testing.TB, a, b link.Handler, name string) (toB, toA *End) {
	done := make(chan struct{})
	down := sync.OnceFunc(func() { close(done) })
	toB = &End{id: name, frames: make(chan frame, queueFrames), down: down}
	toA = &End{id: "peer of " + name, frames: make(chan frame, queueFrames), down: down}
	a.PeerUp(toB)
	b.PeerUp(toA)
	var readers sync.WaitGroup
	readers.Go(func() { toB.serve(a, toA.frames, done) })
	readers.Go(func() { toA.serve(b, toB.frames, done) })
	t.Cleanup(func() {
		down()
		readers.Wait()
	})
	return toB, toA
}

func (e *End) serve(handler link.Handler, incoming <-chan frame, done <-chan struct{}) {
	defer handler.PeerDown(e)
	for {
		select {
		case <-done:
			return
		case next := <-incoming:
			if limit := handler.FrameLimit(e, next.lane); len(next.data) > limit {
				e.Drop(fmt.Errorf("a frame of %d bytes is over the limit of %d", len(next.data), limit))
				return
			}
			handler.Receive(e, next.lane, next.data)
		}
	}
}

// ID implements link.Peer.
func (e *End) ID() string { return e.id }

// Validator implements link.Peer.
func (e *End) Validator() []byte { return nil }

// Send implements link.Peer.
func (e *End) Send(lane link.Lane, data []byte) {
	select {
	case e.frames <- frame{lane, data}:
	default:
		e.down()
	}
}

// Drop implements link.Peer.
func (e *End) Drop(reason error) {
	e.dropped.CompareAndSwap(nil, &reason)
	e.down()
}

// Dropped is the reason given to Drop, or nil.
func (e *End) Dropped() error {
	if reason := e.dropped.Load(); reason != nil {
		return *reason
	}
	return nil
}
