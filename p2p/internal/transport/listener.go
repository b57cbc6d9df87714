package transport

import (
	"sync/atomic"

	tpt "github.com/libp2p/go-libp2p/core/transport"
)

// A quietUpgrader's listeners always say that they were closed in the way the swarm expects. libp2p's
// own do not if closed between two accepts, and a clean stop then logs an error.
type quietUpgrader struct{ tpt.Upgrader }

func (u quietUpgrader) UpgradeGatedMaListener(t tpt.Transport, gated tpt.GatedMaListener) tpt.Listener {
	return &quietListener{Listener: u.Upgrader.UpgradeGatedMaListener(t, gated)}
}

type quietListener struct {
	tpt.Listener
	closed atomic.Bool
}

func (l *quietListener) Accept() (tpt.CapableConn, error) {
	conn, err := l.Listener.Accept()
	if err != nil && l.closed.Load() {
		return nil, tpt.ErrListenerClosed
	}
	return conn, err
}

func (l *quietListener) Close() error {
	l.closed.Store(true)
	return l.Listener.Close()
}
