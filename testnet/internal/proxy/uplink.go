package proxy

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// catchUp is how much idle time an uplink makes good, so that late timers do not lower its rate.
	catchUp = 5 * time.Millisecond
	// limitedReadBuffer keeps the kernel from queueing megabytes ahead of an uplink, as no router would.
	limitedReadBuffer = 128 << 10
)

// An uplink is what all the wires from one node share.
type uplink struct {
	rate atomic.Int64 // in bytes a second; zero is no limit

	mu        sync.Mutex
	busyUntil time.Time
}

// send says when bytes that are ready at a moment have left the node.
func (u *uplink) send(size int, ready time.Time) time.Time {
	rate := u.rate.Load()
	if rate == 0 {
		return ready
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	u.busyUntil = later(u.busyUntil, time.Now().Add(-catchUp)).Add(timeFor(size, rate))
	return later(u.busyUntil, ready)
}

func timeFor(size int, rate int64) time.Duration {
	return time.Duration(int64(size) * int64(time.Second) / rate)
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
