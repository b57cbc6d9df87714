// Package fabric joins the nodes of a local network through loopback TCP proxies, one for each
// ordered pair, so that links can be cut, delayed and narrowed without the nodes' help.
package fabric

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"sync"
	"time"
)

// A Fabric holds the links between all pairs of nodes. Its methods may be called concurrently.
type Fabric struct {
	wires     [][]*wire
	entrances [][]int
	stop      context.CancelFunc
	running   sync.WaitGroup
}

// New links the nodes that listen on the given loopback ports. The seed fixes the jitter.
func New(ports []int, shape Shape, seed uint64) (*Fabric, error) {
	ctx, stop := context.WithCancel(context.Background())
	f := &Fabric{stop: stop}
	for from := range ports {
		row := make([]*wire, len(ports))
		for to := range row {
			random := rand.New(rand.NewPCG(seed, uint64(from*len(ports)+to)))
			row[to] = &wire{shape: shape, changed: make(chan struct{}), resets: make(chan struct{}), random: random}
		}
		f.wires = append(f.wires, row)
		f.entrances = append(f.entrances, make([]int, len(ports)))
	}
	for from := range ports {
		for to, port := range ports {
			if from == to {
				continue
			}
			listener, err := net.ListenTCP("tcp4", loopback(0))
			if err != nil {
				f.Close()
				return nil, fmt.Errorf("opening the link from node %d to node %d: %w", from, to, err)
			}
			context.AfterFunc(ctx, func() { _ = listener.Close() })
			f.entrances[from][to] = listener.Addr().(*net.TCPAddr).Port
			f.running.Go(func() { f.accept(ctx, listener, port, f.wires[from][to], f.wires[to][from]) })
		}
	}
	return f, nil
}

// Port is the loopback port that one node must dial to reach another.
func (f *Fabric) Port(from, to int) int { return f.entrances[from][to] }

// Reshape changes one direction of a link, whichever end dialled.
func (f *Fabric) Reshape(from, to int, change func(*Shape)) { f.wires[from][to].reshape(change) }

// Hold keeps back what a node has sent since a moment, and will send. It replaces the node's last hold.
func (f *Fabric) Hold(from int, since time.Time) {
	for _, w := range f.wires[from] {
		w.hold(since)
	}
}

// Release ends a hold.
func (f *Fabric) Release(from int) { f.Hold(from, time.Time{}) }

// Reset ends the connections that the chosen nodes have dialled, as a TCP reset does.
func (f *Fabric) Reset(chosen func(from, to int) bool) {
	for from, row := range f.wires {
		for to, w := range row {
			if chosen(from, to) {
				w.reset()
			}
		}
	}
}

// Shapes returns every direction's shape, by sender and then receiver.
func (f *Fabric) Shapes() [][]Shape {
	shapes := make([][]Shape, len(f.wires))
	for from, row := range f.wires {
		for _, w := range row {
			shape, _, _ := w.current()
			shapes[from] = append(shapes[from], shape)
		}
	}
	return shapes
}

// Carried counts the bytes delivered so far on all links.
func (f *Fabric) Carried() (total int64) {
	for _, row := range f.wires {
		for _, w := range row {
			total += w.carried.Load()
		}
	}
	return total
}

// Close ends every connection.
func (f *Fabric) Close() {
	f.stop()
	f.running.Wait()
}

func (f *Fabric) accept(ctx context.Context, listener *net.TCPListener, port int, forth, back *wire) {
	for ctx.Err() == nil {
		caller, err := listener.AcceptTCP()
		if err != nil {
			// Running out of descriptors passes, and must not take the link away for good.
			sleepUntil(ctx, time.Now().Add(50*time.Millisecond))
			continue
		}
		f.running.Go(func() { connect(ctx, caller, port, forth, back) })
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
