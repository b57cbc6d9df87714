package proxy

import (
	"bytes"
	"context"
	"net"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

// A pipe holds at most this much. Beyond it the sender blocks, as on a full TCP window.
const (
	maxPacket     = 64 << 10
	windowBytes   = 4 << 20
	windowPackets = 2048
)

type packet struct {
	data        []byte // nil ends the stream
	left        time.Time
	jitterShare float64 // from 0 to 1
}

// A pipe carries one direction of one connection over a wire. Like TCP it may hold bytes back
// for any time, but never loses or reorders them.
type pipe struct {
	wire   *wire
	queue  chan packet
	window *semaphore.Weighted
	queued atomic.Int32
	sink   atomic.Pointer[net.TCPConn]
}

func newPipe(w *wire) *pipe {
	return &pipe{wire: w, queue: make(chan packet, windowPackets), window: semaphore.NewWeighted(windowBytes)}
}

// fill reads source to its end.
func (p *pipe) fill(ctx context.Context, source *net.TCPConn) {
	if p.wire.uplink.rate.Load() > 0 {
		_ = source.SetReadBuffer(limitedReadBuffer)
	}
	buffer := make([]byte, maxPacket)
	for {
		size, err := source.Read(buffer[:p.wire.packetSize()])
		if size > 0 && !p.passThrough(buffer[:size]) && !p.enqueue(ctx, bytes.Clone(buffer[:size])) {
			return
		}
		if err != nil {
			p.enqueue(ctx, nil)
			return
		}
	}
}

// passThrough spares a plain wire the copy and the hand-over, which benchmarks would feel.
func (p *pipe) passThrough(data []byte) bool {
	shape, heldSince, _ := p.wire.current()
	plain := shape == Shape{} && heldSince.IsZero() && p.wire.uplink.rate.Load() == 0
	if !plain || p.queued.Load() > 0 || p.sink.Load() == nil {
		return false
	}
	p.write(data)
	return true
}

func (p *pipe) enqueue(ctx context.Context, data []byte) bool {
	if p.window.Acquire(ctx, int64(len(data))) != nil {
		return false
	}
	next := p.wire.dispatch(data)
	p.queued.Add(1)
	select {
	case p.queue <- next:
		return sleepUntil(ctx, next.left)
	case <-ctx.Done():
		return false
	}
}

// drain delivers to sink until the stream ends. The end, too, waits while the wire is cut.
func (p *pipe) drain(ctx context.Context, sink *net.TCPConn) {
	p.sink.Store(sink)
	for {
		select {
		case next := <-p.queue:
			if !p.wire.awaitArrival(ctx, next) {
				return
			}
			if next.data == nil {
				_ = sink.CloseWrite()
				return
			}
			p.write(next.data)
			p.window.Release(int64(len(next.data)))
			p.queued.Add(-1)
		case <-ctx.Done():
			return
		}
	}
}

// write ignores a dead sink: the sender learns of it from the opposite pipe, if that is not cut.
func (p *pipe) write(data []byte) {
	written, _ := p.sink.Load().Write(data)
	p.wire.carried.Add(int64(written))
}
