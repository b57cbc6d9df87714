package transport

import (
	"sync"
	"time"
)

// longestStep is more than the time between two looks at the clock by a process that has a link.
const longestStep = 400 * time.Millisecond

// An awakeClock all but stops while this process does not run, so that its own stall is not taken for
// the silence of every path at once.
type awakeClock struct {
	mu      sync.Mutex
	looked  time.Time
	elapsed time.Duration
}

var processClock awakeClock

func (c *awakeClock) now() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := time.Now()
	c.elapsed += min(max(now.Sub(c.looked), 0), longestStep)
	c.looked = now
	return c.elapsed
}
