package transport

import (
	"net"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
)

// Hearing is when a connection last delivered anything, on a clock that runs only while this process does.
type Hearing struct{ last atomic.Int64 }

// HearingOf returns a connection's own, or a new one where the transport keeps none.
func HearingOf(conn network.Conn) (h *Hearing) {
	if !conn.As(&h) {
		return &Hearing{}
	}
	return h
}

// Hear ends a silence.
func (h *Hearing) Hear() {
	if now := int64(processClock.now()); now > h.last.Load() {
		h.last.Store(now)
	}
}

// ExpectAfter excuses silence for a while.
func (h *Hearing) ExpectAfter(wait time.Duration) { h.last.Store(int64(processClock.now() + wait)) }

// Silence is how long nothing has been heard.
func (h *Hearing) Silence() time.Duration { return processClock.now() - time.Duration(h.last.Load()) }

// hearingMuxer is yamux with an ear on the connection beneath. On a narrow path a heartbeat can
// wait behind megabytes of other streams' data, and such a link is busy, not silent. QUIC needs
// none of this, as it sends its streams by turns.
type hearingMuxer struct{ yamux yamux.Transport }

func newHearingMuxer() *hearingMuxer {
	config := *yamux.DefaultTransport
	// yamux gives a ping ten seconds, which would end a link that is only slow.
	config.EnableKeepAlive = false
	config.ConnectionWriteTimeout = DeadLimit
	// A message is heard only once all of it is decrypted, and votes wait behind it.
	config.MaxMessageSize = 16 << 10
	config.MaxStreamWindowSize = 8 << 20
	return &hearingMuxer{yamux: config}
}

func (m *hearingMuxer) NewConn(conn net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	heard := &heardConn{Conn: conn}
	muxed, err := m.yamux.NewConn(heard, isServer, scope)
	if err != nil {
		return nil, err
	}
	return heardMuxedConn{MuxedConn: muxed, hearing: &heard.hearing}, nil
}

type heardConn struct {
	net.Conn
	hearing Hearing
}

func (c *heardConn) Read(buffer []byte) (int, error) {
	n, err := c.Conn.Read(buffer)
	if n > 0 {
		c.hearing.Hear()
	}
	return n, err
}

type heardMuxedConn struct {
	network.MuxedConn
	hearing *Hearing
}

func (c heardMuxedConn) As(target any) bool {
	if found, ok := target.(**Hearing); ok {
		*found = c.hearing
		return true
	}
	return c.MuxedConn.As(target)
}
