// Package tap sits on the ABCI connections between a node and its application. It can slow them, and
// it notices applications that answer ProcessProposal differently.
package tap

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const redialInterval = 20 * time.Millisecond

// A Tap passes connections on to one application.
type Tap struct {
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
func New(target string, alive func() bool, watch func() (requests, responses io.Writer)) (*Tap, error) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.Background())
	t := &Tap{listener: listener, target: target, alive: alive, watch: watch, stop: stop}
	t.running.Go(func() {
		for ctx.Err() == nil {
			if node, err := listener.Accept(); err == nil {
				t.running.Go(func() { t.carry(ctx, node) })
			} else {
				time.Sleep(redialInterval)
			}
		}
	})
	return t, nil
}

// Address is what the node must dial.
func (t *Tap) Address() string { return "tcp://" + t.listener.Addr().String() }

// Slow holds back whatever the node sends.
func (t *Tap) Slow(delay time.Duration) { t.delay.Store(int64(delay)) }

// Close ends every connection.
func (t *Tap) Close() {
	t.stop()
	_ = t.listener.Close()
	t.running.Wait()
}

func (t *Tap) carry(ctx context.Context, node net.Conn) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { _ = node.Close() })
	app, err := net.Dial("tcp4", t.target)
	for ; err != nil; app, err = net.Dial("tcp4", t.target) {
		if time.Sleep(redialInterval); ctx.Err() != nil || !t.alive() {
			return
		}
	}
	context.AfterFunc(ctx, func() { _ = app.Close() })
	requests, responses := t.watch()
	t.running.Go(func() {
		defer hangUp()
		_, _ = io.Copy(io.MultiWriter(brake{ctx, &t.delay}, requests, app), node)
	})
	_, _ = io.Copy(io.MultiWriter(responses, node), app)
}

// A brake is a writer that only takes time.
type brake struct {
	ctx   context.Context
	delay *atomic.Int64
}

func (b brake) Write(data []byte) (int, error) {
	if delay := b.delay.Load(); delay > 0 {
		select {
		case <-time.After(time.Duration(delay)):
		case <-b.ctx.Done():
		}
	}
	return len(data), nil
}
