// Package liveness judges one link by its heartbeats: whether traffic passes both ways, how long a round trip takes,
// and how the peer's clock compares with this node's.
package liveness

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/oortbft/oort/internal/beat"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/p2p/internal/control"
	"github.com/oortbft/oort/p2p/internal/transport"
)

const (
	// HeartbeatInterval is the time between heartbeats.
	HeartbeatInterval = beat.Interval
	// SilenceLimit is when to look for a better connection. The silent one stays until there is one.
	SilenceLimit = time.Second

	// A clock is off once it has differed by farOff, besides the link's round trips, at offChecks checks in a row.
	// One heartbeat may have been long on its way.
	farOff    = 10 * time.Second
	offChecks = 3
	// latestTime, in milliseconds, keeps arithmetic on a peer's time in range.
	latestTime = 1 << 53
)

// A Monitor is safe for concurrent use, but for ClockOffset.
type Monitor struct {
	// Activity is when bytes last arrived.
	*transport.Activity
	wallClock func() time.Time
	opened    time.Time
	setUpTook atomic.Int64

	heartbeats atomic.Int64
	// unheardFor counts the peer's heartbeats in a row that said that nothing reaches it from here,
	// and lastUnheard is when the last of them came.
	unheardFor  atomic.Int32
	lastUnheard transport.Activity
	roundTrip   roundTripMeter
	clockAhead  atomic.Int64
	clockOffFor int
}

// New starts to monitor a connection that has just been made.
func New(activity *transport.Activity, wallClock func() time.Time) *Monitor {
	return &Monitor{Activity: activity, wallClock: wallClock, opened: time.Now()}
}

// Opened is when the connection was made.
func (m *Monitor) Opened() time.Time { return m.opened }

// FinishSetUp notes that the handshake is over.
func (m *Monitor) FinishSetUp() { m.setUpTook.Store(int64(time.Since(m.opened))) }

// SetUpTook is a round trip or two.
func (m *Monitor) SetUpTook() time.Duration { return time.Duration(m.setUpTook.Load()) }

// Heartbeat returns the next one to send. Deaf is whether it says that the peer has fallen silent.
func (m *Monitor) Heartbeat() (message []byte, deaf bool) {
	deaf = m.Silence() >= SilenceLimit
	w := wire.Writer{control.Heartbeat}
	w.Bool(deaf)
	w.Int64(max(0, m.wallClock().UnixMilli()))
	m.roundTrip.write(&w, time.Since(m.opened))
	return w, deaf
}

// Receive reads what follows the kind of a heartbeat.
func (m *Monitor) Receive(r *wire.Reader) error {
	m.heartbeats.Add(1)
	if r.Bool() {
		m.lastUnheard.Touch()
		m.unheardFor.Add(1)
	} else {
		m.unheardFor.Store(0)
	}
	m.clockAhead.Store(int64(time.UnixMilli(r.Int64(latestTime)).Sub(m.wallClock())))
	m.roundTrip.read(r, time.Since(m.opened))
	return r.Finish()
}

// Alive says that traffic has lately passed both ways. One heartbeat that denies it may be from a peer that has just
// woken, and an old one may have been taken back by one that is stuck behind other data.
func (m *Monitor) Alive() bool {
	oneWay := m.unheardFor.Load() > 1 && m.lastUnheard.Silence() < SilenceLimit
	return m.Silence() < SilenceLimit && !oneWay
}

// RoundTrip is the recent median. Until a heartbeat has been echoed, the time that set-up took stands in.
func (m *Monitor) RoundTrip() time.Duration { return cmp.Or(m.roundTrip.estimate(), m.SetUpTook()) }

// HeardFor is how much of the peer's time has reached this node, going by its heartbeats. It falls behind
// the clock when they wait behind other data.
func (m *Monitor) HeardFor() time.Duration {
	return time.Duration(m.heartbeats.Load()) * HeartbeatInterval
}

// ClockOffset is how far the peer's clock is ahead if it is lastingly far off, and otherwise 0. One goroutine calls
// it, about once a second.
func (m *Monitor) ClockOffset() time.Duration {
	ahead := time.Duration(m.clockAhead.Load())
	m.clockOffFor++
	if ahead.Abs() < farOff+m.SetUpTook() {
		m.clockOffFor = 0
	}
	if m.clockOffFor < offChecks {
		return 0
	}
	return ahead
}
