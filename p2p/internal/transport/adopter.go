package transport

import (
	"context"
	"errors"
	"net"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	tpt "github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
)

// A dialledConn is a connection that this node made.
type dialledConn struct {
	tpt.CapableConn
	relays int
}

func (c *dialledConn) As(target any) bool {
	if found, ok := target.(**dialledConn); ok {
		*found = c
		return true
	}
	return c.CapableConn.As(target)
}

// Dialled says whether this node made a connection, and if so through how many relays.
func Dialled(conn network.Conn) (relays int, outbound bool) {
	var dialled *dialledConn
	if !conn.As(&dialled) {
		return 0, false
	}
	return dialled.relays, true
}

// An adopter brings dialled connections into the swarm, which takes a ready-made one only from a
// listener. It is that listener, and the transport that has it. It opens no socket.
type adopter struct {
	conns   chan tpt.CapableConn
	closed  chan struct{}
	closing sync.Once
}

var adopterAddress = ma.StringCast("/memory/0")

func newAdopter() *adopter {
	return &adopter{conns: make(chan tpt.CapableConn), closed: make(chan struct{})}
}

// Adopt hands the swarm a connection that this node has made.
func (h *Host) Adopt(conn tpt.CapableConn, relays int) {
	select {
	case h.adopter.conns <- &dialledConn{CapableConn: conn, relays: relays}:
	case <-h.adopter.closed:
		_ = conn.Close()
	}
}

func (a *adopter) Accept() (tpt.CapableConn, error) {
	select {
	case conn := <-a.conns:
		return conn, nil
	case <-a.closed:
		return nil, tpt.ErrListenerClosed
	}
}

func (a *adopter) Close() error {
	a.closing.Do(func() { close(a.closed) })
	return nil
}

func (a *adopter) Listen(ma.Multiaddr) (tpt.Listener, error) { return a, nil }
func (a *adopter) Multiaddr() ma.Multiaddr                   { return adopterAddress }
func (a *adopter) Addr() net.Addr                            { return &net.UnixAddr{Net: "memory"} }
func (a *adopter) Protocols() []int                          { return []int{ma.P_MEMORY} }
func (a *adopter) Proxy() bool                               { return false }
func (a *adopter) CanDial(ma.Multiaddr) bool                 { return false }

func (a *adopter) Dial(context.Context, ma.Multiaddr, peer.ID) (tpt.CapableConn, error) {
	return nil, errors.ErrUnsupported
}
