package mempool

import (
	"slices"
	"time"
)

// A TTL is how long a transaction may be pending. A limit of zero is none.
type TTL struct {
	Blocks   int64
	Duration time.Duration
}

// A birth is when a client gave a transaction to some node. Offers pass its age on, so that one which has expired here
// does not come back from a peer as new.
type birth struct {
	height int64
	time   time.Time
}

// An age is the time since a birth.
type age struct {
	blocks   int64
	duration time.Duration
}

func (b birth) ageAt(now birth) age { return age{max(0, now.height-b.height), now.time.Sub(b.time)} }
func (b birth) before(a age) birth  { return birth{b.height - a.blocks, b.time.Add(-a.duration)} }

func (t TTL) isOver(a age) bool {
	return (t.Blocks > 0 && a.blocks >= t.Blocks) || (t.Duration > 0 && a.duration >= t.Duration)
}

// now needs p.mu.
func (p *floodPool) now() birth { return birth{p.history.height, time.Now()} }

// expire runs only after a block. That is when the application forgets what it has checked, and so when a transaction
// can leave without leaving a gap in a sequence there. It needs p.mu.
func (p *floodPool) expire() {
	if p.TTL == (TTL{}) {
		return
	}
	now := p.now()
	for _, e := range slices.Collect(p.queue.all()) {
		if p.TTL.isOver(e.born.ageAt(now)) {
			p.drop(e)
			p.Metrics.EvictedTxs.Add(1)
		}
	}
}
