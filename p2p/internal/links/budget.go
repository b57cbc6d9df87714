package links

import (
	"fmt"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/lanes"
)

// strangerAllowance is what a stranger's lane may queue without a look at the shared budget.
const strangerAllowance = 64 << 10

// Limits are those of every link's queues.
func (t *Table) Limits() *lanes.Limits { return &t.limits }

func (t *Table) overflow(l *Link, reason error) {
	t.config.Metrics.Drops.WithLabelValues("overflow").Inc()
	l.End(fmt.Errorf("the peer is not reading fast enough: %w", reason))
}

// enforceStrangerBudget ends the stranger with the longest queues, so that one who stops reading
// does not cost the others their links.
func (t *Table) enforceStrangerBudget() {
	t.mu.Lock()
	defer t.mu.Unlock()
	var total, most int64
	var slowest *Link
	for _, l := range t.links {
		if l.Trusted() || l.ctx.Err() != nil {
			continue
		}
		var queued int64
		for lane := range link.LaneCount {
			queued += l.Queued(lane)
		}
		total += queued
		if queued > most {
			most, slowest = queued, l
		}
	}
	if budget := t.limits.Strangers(); total > budget {
		t.overflow(slowest, fmt.Errorf("over %d bytes are waiting for peers that are not validators", budget))
	}
}
