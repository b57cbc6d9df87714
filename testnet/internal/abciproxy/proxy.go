// Package abciproxy sits on the ABCI connections between a node and its application. It can slow them, and
// it notices applications that answer ProcessProposal differently.
package abciproxy

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const redialInterval = 20 * time.Millisecond

// A Proxy passes connections on to one application.
type Proxy struct {
	listener net.Listener
	target   string
	alive    func() bool
	watch    func() (requests, responses io.Writer)
	delay    atomic.Int64
	stop     context.CancelFunc
	running  sync.WaitGroup
}

// New listens on loopback. A connection waits for the application at target to listen, for as long
// as alive says that it runs. Each is shown to the writers that watch returns.
func New(target string, alive func() bool, watch func() (requests, responses io.Writer)) (*Proxy, error) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	p := &Proxy{listener: listener, target: target, alive: alive, watch: watch, stop: stop}
	p.running.Go(func() {
		for ctx.Err() == nil {
			if node, err := listener.Accept(); err == nil {
				p.running.Go(func() { p.carry(ctx, node) })
			} else {
				time.Sleep(redialInterval)
			}
		}
	})
	return p, nil
}

// Address is what the node must dial.
func (p *Proxy) Address() string { return "tcp://" + p.listener.Addr().String() }

// Slow holds back whatever the node sends.
func (p *Proxy) Slow(delay time.Duration) { p.delay.Store(int64(delay)) }

// Close ends every connection.
func (p *Proxy) Close() {
	p.stop()
	_ = p.listener.Close()
	p.running.Wait()
}

func (p *Proxy) carry(ctx context.Context, node net.Conn) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { _ = node.Close() })
	app, err := net.Dial("tcp4", p.target)
	for ; err != nil; app, err = net.Dial("tcp4", p.target) {
		time.Sleep(redialInterval)
		if ctx.Err() != nil || !p.alive() {
			return
		}
	}
	context.AfterFunc(ctx, func() { _ = app.Close() })
	requests, responses := p.watch()
	p.running.Go(func() {
		defer hangUp()
		_, _ = io.Copy(io.MultiWriter(delayer{ctx, &p.delay}, requests, app), node)
	})
	_, _ = io.Copy(io.MultiWriter(responses, node), app)
}

// A delayer is a writer that only takes time.
type delayer struct {
	ctx   context.Context
	delay *atomic.Int64
}

func (b delayer) Write(data []byte) (int, error) {
	if delay := b.delay.Load(); delay > 0 {
		select {
		case <-time.After(time.Duration(delay)):
		case <-b.ctx.Done():
		}
	}
	return len(data), nil
}
