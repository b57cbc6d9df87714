package liveness

import (
	"math"
	"slices"
	"sync"
	"time"

	"github.com/oortbft/oort/internal/wire"
)

// roundTripSamples is how many heartbeats the median is taken over: about three seconds' worth.
const roundTripSamples = 9

// A roundTripMeter times a link by its heartbeats, so it sends nothing of its own. Each heartbeat carries its
// sender's time, and echoes the last time heard along with how long that was held. Times are ages of the link.
type roundTripMeter struct {
	mu sync.Mutex
	// theirs is the peer's latest time, and heardAt is when it came.
	theirs, heardAt time.Duration
	// lastEcho is the latest of this node's times to have come back.
	lastEcho time.Duration
	samples  []time.Duration
	median   time.Duration
}

func (m *roundTripMeter) write(w *wire.Writer, now time.Duration) {
	m.mu.Lock()
	defer m.mu.Unlock()
	w.Int64(int64(now))
	w.Int64(int64(m.theirs))
	w.Int64(int64(max(0, now-m.heardAt)))
}

func (m *roundTripMeter) read(r *wire.Reader, now time.Duration) {
	theirs := time.Duration(r.Int64(math.MaxInt64))
	echo := time.Duration(r.Int64(math.MaxInt64))
	held := time.Duration(r.Int64(math.MaxInt64))

	m.mu.Lock()
	defer m.mu.Unlock()
	m.theirs, m.heardAt = theirs, now
	// The heartbeats that pile up in an outage all echo one time, and so make one sample.
	if echo <= m.lastEcho || echo > now {
		return
	}
	m.lastEcho = echo
	if len(m.samples) == roundTripSamples {
		m.samples = slices.Delete(m.samples, 0, 1)
	}
	// Zero would mean unknown.
	m.samples = append(m.samples, max(time.Microsecond, now-echo-held))
	m.median = slices.Sorted(slices.Values(m.samples))[(len(m.samples)-1)/2]
}

// estimate is zero before the first sample.
func (m *roundTripMeter) estimate() time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.median
}
