package rpc

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"runtime"

	"golang.org/x/sync/semaphore"
)

const (
	// smallBytes is what any connection may have on its way in or out without waiting for room.
	smallBytes = 64 << 10
	// The room that all connections share for larger requests, and for larger answers.
	requestRoom  = 64 << 20
	responseRoom = 64 << 20
	// appCalls is the most clients' calls that the engine's can be behind, at an application that takes one at a time.
	appCalls = 4
)

// A gate keeps what clients ask from crowding out the engine. Only a few requests compute at once, and
// none does while it waits for a client or a block. Each kind of work has a lane, so that slow searches
// or queries do not hold up the rest.
type gate struct {
	general, probes, searches, events, app lane
	requests, responses                    *semaphore.Weighted
}

// A lane has a place for each request that may run. Its waiters are served in order.
type lane chan struct{}

func newGate() *gate {
	cores := runtime.GOMAXPROCS(0)
	return &gate{
		general: make(lane, max(2, cores/2)), probes: make(lane, 1), searches: make(lane, max(1, cores/4)),
		events: make(lane, max(1, cores/4)), app: make(lane, appCalls),
		requests: semaphore.NewWeighted(requestRoom), responses: semaphore.NewWeighted(responseRoom),
	}
}

// A turn is one goroutine's place in a lane, if it has one.
type turn struct {
	gate *gate
	held lane
	// lists are those that the answer under way has placeholders for.
	lists []lazyList
}

type turnKey struct{}

func (g *gate) newTurn(ctx context.Context) (context.Context, *turn) {
	t := &turn{gate: g}
	return context.WithValue(ctx, turnKey{}, t), t
}

// move waits for a place in another lane.
func (t *turn) move(ctx context.Context, to lane) error {
	if t.held == to {
		return nil
	}
	t.leave()
	select {
	case to <- struct{}{}:
		t.held = to
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the node is busy with other requests, so try again: %w", context.Cause(ctx))
	}
}

func (t *turn) leave() {
	if t.held != nil {
		<-t.held
		t.held = nil
	}
}

// moveTo moves the turn of a request, if it has one.
func moveTo(ctx context.Context, choose func(*gate) lane) error {
	if t, has := ctx.Value(turnKey{}).(*turn); has {
		return t.move(ctx, choose(t.gate))
	}
	return nil
}

func appLane(g *gate) lane    { return g.app }
func searchLane(g *gate) lane { return g.searches }

// stepAside gives up a request's place, if it has one, until resume is called.
func stepAside(ctx context.Context) (resume func()) {
	t, has := ctx.Value(turnKey{}).(*turn)
	if !has || t.held == nil {
		return func() {}
	}
	from := t.held
	t.leave()
	// The rest of a batch runs even if the client has gone, so it must have a place.
	return func() { _ = t.move(context.WithoutCancel(ctx), from) }
}

// send gives up the turn and writes. A large answer first waits for room, and keeps its place meanwhile so
// that no more are made.
func (t *turn) send(ctx context.Context, answer []byte, write func([]byte) error) error {
	if len(answer) > smallBytes {
		weight := min(int64(len(answer)), responseRoom)
		if err := t.gate.responses.Acquire(ctx, weight); err != nil {
			return err
		}
		defer t.gate.responses.Release(weight)
	}
	t.leave()
	return write(answer)
}

// read takes in a request of at most limit bytes, which the reader enforces. Its memory is counted until release.
func (g *gate) read(ctx context.Context, from io.Reader, limit int64) (body []byte, release func(), err error) {
	buffer := bytes.NewBuffer(make([]byte, 0, min(limit, 4<<10)+bytes.MinRead))
	if _, err := buffer.ReadFrom(io.LimitReader(from, smallBytes+1)); err != nil || buffer.Len() <= smallBytes {
		return buffer.Bytes(), func() {}, err
	}
	weight := min(limit, requestRoom)
	if err := g.requests.Acquire(ctx, weight); err != nil {
		return nil, func() {}, err
	}
	_, err = buffer.ReadFrom(from)
	return buffer.Bytes(), func() { g.requests.Release(weight) }, err
}
