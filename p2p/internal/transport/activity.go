package transport

import (
	"net"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
)

// Activity is when a connection last delivered anything, on a clock that runs only while this process does.
type Activity struct{ last atomic.Int64 }

// ActivityOf returns a connection's own, or a new one where the transport keeps none.
func ActivityOf(conn network.Conn) (a *Activity) {
	if !conn.As(&a) {
		return &Activity{}
	}
	return a
}

// Touch ends a silence.
func (a *Activity) Touch() {
	if now := int64(processClock.now()); now > a.last.Load() {
		a.last.Store(now)
	}
}

// ExpectAfter excuses silence for a while.
func (a *Activity) ExpectAfter(wait time.Duration) { a.last.Store(int64(processClock.now() + wait)) }

// Silence is how long nothing has been heard.
func (a *Activity) Silence() time.Duration { return processClock.now() - time.Duration(a.last.Load()) }

// activityMuxer is yamux that watches the connection beneath. On a narrow path a heartbeat can
// wait behind megabytes of other streams' data, and such a link is busy, not silent. QUIC needs
// none of this, as it sends its streams by turns.
type activityMuxer struct{ yamux yamux.Transport }

func newActivityMuxer() *activityMuxer {
	config := *yamux.DefaultTransport
	// yamux gives a ping ten seconds, which would end a link that is only slow.
	config.EnableKeepAlive = false
	config.ConnectionWriteTimeout = DeadLimit
	// A message is heard only once all of it is decrypted, and votes wait behind it.
	config.MaxMessageSize = 16 << 10
	config.MaxStreamWindowSize = 8 << 20
	return &activityMuxer{yamux: config}
}

func (m *activityMuxer) NewConn(conn net.Conn, isServer bool, scope network.PeerScope) (network.MuxedConn, error) {
	watched := &watchedConn{Conn: conn}
	muxed, err := m.yamux.NewConn(watched, isServer, scope)
	if err != nil {
		return nil, err
	}
	return watchedMuxedConn{MuxedConn: muxed, activity: &watched.activity}, nil
}

type watchedConn struct {
	net.Conn
	activity Activity
}

func (c *watchedConn) Read(buffer []byte) (int, error) {
	n, err := c.Conn.Read(buffer)
	if n > 0 {
		c.activity.Touch()
	}
	return n, err
}

type watchedMuxedConn struct {
	network.MuxedConn
	activity *Activity
}

func (c watchedMuxedConn) As(target any) bool {
	if found, ok := target.(**Activity); ok {
		*found = c.activity
		return true
	}
	return c.MuxedConn.As(target)
}
