// Package proxy joins the nodes of a local network through loopback TCP proxies, one for each
// ordered pair, so that links can be cut, delayed and narrowed without the nodes' help.
package proxy

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"time"
)

// Links join all pairs of nodes. Their methods may be called concurrently.
type Links struct {
	wires   [][]*wire
	ports   [][]int // by caller and then callee
	stop    context.CancelFunc
	running sync.WaitGroup
}

// New links the nodes that listen on the given loopback ports. The seed fixes the jitter.
func New(ports []int, shape Shape, seed uint64) (*Links, error) {
	ctx, stop := context.WithCancel(context.Background())
	l := &Links{stop: stop}
	for from := range ports {
		row, shared := make([]*wire, len(ports)), &uplink{}
		for to := range row {
			random := rand.New(rand.NewPCG(seed, uint64(from*len(ports)+to)))
			row[to] = &wire{
				uplink: shared, shape: shape, changed: make(chan struct{}), resets: make(chan struct{}), random: random,
			}
		}
		l.wires = append(l.wires, row)
		l.ports = append(l.ports, make([]int, len(ports)))
	}
	for from := range ports {
		for to, port := range ports {
			if from == to {
				continue
			}
			listener, err := net.ListenTCP("tcp4", loopback(0))
			if err != nil {
				l.Close()
				return nil, fmt.Errorf("opening the link from node %d to node %d: %w", from, to, err)
			}
			context.AfterFunc(ctx, func() { _ = listener.Close() })
			l.ports[from][to] = listener.Addr().(*net.TCPAddr).Port
			l.running.Go(func() { l.accept(ctx, listener, port, l.wires[from][to], l.wires[to][from]) })
		}
	}
	return l, nil
}

// Port is the loopback port that one node must dial to reach another.
func (l *Links) Port(from, to int) int { return l.ports[from][to] }

// Reshape changes one direction of a link, whichever end dialled.
func (l *Links) Reshape(from, to int, change func(*Shape)) { l.wires[from][to].reshape(change) }

// LimitUpload bounds the bytes a second that each node sends on all its links together. Zero is no limit.
func (l *Links) LimitUpload(rate int64) {
	for _, row := range l.wires {
		row[0].uplink.rate.Store(rate)
	}
}

// Hold keeps back what a node has sent since a moment, and will send. It replaces the node's last hold.
func (l *Links) Hold(from int, since time.Time) {
	for _, w := range l.wires[from] {
		w.hold(since)
	}
}

// Release ends a hold.
func (l *Links) Release(from int) { l.Hold(from, time.Time{}) }

// Reset ends the connections that the chosen nodes have dialled, as a TCP reset does.
func (l *Links) Reset(chosen func(from, to int) bool) {
	for from, row := range l.wires {
		for to, w := range row {
			if chosen(from, to) {
				w.reset()
			}
		}
	}
}

// Shapes returns every direction's shape, by sender and then receiver.
func (l *Links) Shapes() [][]Shape {
	shapes := make([][]Shape, len(l.wires))
	for from, row := range l.wires {
		for _, w := range row {
			shape, _, _ := w.current()
			shapes[from] = append(shapes[from], shape)
		}
	}
	return shapes
}

// Carried counts the bytes delivered so far on all links.
func (l *Links) Carried() (total int64) {
	for _, row := range l.wires {
		for _, w := range row {
			total += w.carried.Load()
		}
	}
	return total
}

// Close ends every connection.
func (l *Links) Close() {
	l.stop()
	l.running.Wait()
}

func (l *Links) accept(ctx context.Context, listener *net.TCPListener, port int, forth, back *wire) {
	for ctx.Err() == nil {
		caller, err := listener.AcceptTCP()
		if err != nil {
			// Running out of descriptors passes, and must not take the link away for good.
			sleepUntil(ctx, time.Now().Add(50*time.Millisecond))
			continue
		}
		l.running.Go(func() { connect(ctx, caller, port, forth, back) })
	}
}

// connect carries one connection until both of its directions have ended.
func connect(ctx context.Context, caller *net.TCPConn, port int, forth, back *wire) {
	var pumps sync.WaitGroup
	defer pumps.Wait()
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	wasReset := forth.nextReset()
	closeAtEnd := func(conn *net.TCPConn) {
		select {
		case <-wasReset:
			_ = conn.SetLinger(0)
		case <-ctx.Done():
		}
		_ = conn.Close()
		hangUp()
	}
	go closeAtEnd(caller)

	outward, inward := newPipe(forth), newPipe(back)
	calling, gaveUp := context.WithCancel(ctx)
	defer gaveUp()
	pumps.Go(func() {
		outward.fill(ctx, caller)
		gaveUp()
	})
	// TCP's handshake needs both directions, so the callee hears nothing of a call over a cut link.
	if !forth.awaitOpen(calling) || !back.awaitOpen(calling) {
		return
	}
	callee, err := net.DialTCP("tcp4", nil, loopback(port))
	if err != nil {
		return
	}
	go closeAtEnd(callee)
	pumps.Go(func() { inward.fill(ctx, callee) })
	pumps.Go(func() { inward.drain(ctx, caller) })
	outward.drain(ctx, callee)
	pumps.Wait()
}

func loopback(port int) *net.TCPAddr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port} }
