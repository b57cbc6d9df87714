package p2p

import (
	"context"
	"errors"
	"net"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
)

// A dialledConn is a connection that this node made.
type dialledConn struct {
	transport.CapableConn
	relays int
}

func (c *dialledConn) As(target any) bool {
	if found, ok := target.(**dialledConn); ok {
		*found = c
		return true
	}
	return c.CapableConn.As(target)
}

// An adopter brings dialled connections into the swarm, which takes a ready-made one only from a
// listener. It is that listener, and the transport that has it. It opens no socket.
type adopter struct {
	conns   chan transport.CapableConn
	closed  chan struct{}
	closing sync.Once
}

var adopterAddress = ma.StringCast("/memory/0")

func newAdopter() *adopter {
	return &adopter{conns: make(chan transport.CapableConn), closed: make(chan struct{})}
}

func (a *adopter) adopt(conn *dialledConn) bool {
	select {
	case a.conns <- conn:
		return true
	case <-a.closed:
		return false
	}
}

func (a *adopter) Accept() (transport.CapableConn, error) {
	select {
	case conn := <-a.conns:
		return conn, nil
	case <-a.closed:
		return nil, transport.ErrListenerClosed
	}
}

func (a *adopter) Close() error {
	a.closing.Do(func() { close(a.closed) })
	return nil
}

func (a *adopter) Listen(ma.Multiaddr) (transport.Listener, error) { return a, nil }
func (a *adopter) Multiaddr() ma.Multiaddr                         { return adopterAddress }
func (a *adopter) Addr() net.Addr                                  { return &net.UnixAddr{Net: "memory"} }
func (a *adopter) Protocols() []int                                { return []int{ma.P_MEMORY} }
func (a *adopter) Proxy() bool                                     { return false }
func (a *adopter) CanDial(ma.Multiaddr) bool                       { return false }

func (a *adopter) Dial(context.Context, ma.Multiaddr, peer.ID) (transport.CapableConn, error) {
	return nil, errors.ErrUnsupported
}
