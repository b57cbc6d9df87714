package p2p

import (
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/transport"
)

// A quietUpgrader's listeners always say that they were closed in the way the swarm expects. libp2p's
// own do not if closed between two accepts, and a clean stop then logs an error.
type quietUpgrader struct{ transport.Upgrader }

func (u quietUpgrader) UpgradeGatedMaListener(t transport.Transport, gated transport.GatedMaListener) transport.Listener {
	return &quietListener{Listener: u.Upgrader.UpgradeGatedMaListener(t, gated)}
}

type quietListener struct {
	transport.Listener
	closed atomic.Bool
}

func (l *quietListener) Accept() (transport.CapableConn, error) {
	conn, err := l.Listener.Accept()
	if err != nil && l.closed.Load() {
		return nil, transport.ErrListenerClosed
	}
	return conn, err
}

func (l *quietListener) Close() error {
	l.closed.Store(true)
	return l.Listener.Close()
}
