package mempool

import (
	"slices"
	"time"
)

const (
	// The links are congested once more than congestedBytes have been undelivered for congestedAfter. So a burst is
	// taken whole, and under lasting overload the links always have something to carry.
	congestedBytes = 4 << 20
	congestedAfter = 500 * time.Millisecond
	// proposableBytes is how much that is undelivered a proposal may name. Peers would ask for it a second time.
	proposableBytes = 512 << 10
)

// A delivery is how far the pushes of this node's clients' transactions have got. It belongs to pool.mu.
type delivery struct {
	// linked is false while there is nobody to deliver to.
	linked bool
	// upTo is a serial in the queue. bytes are those of the pending transactions that go by push, and come after it.
	upTo  uint64
	bytes int
	// overSince is when bytes last rose above congestedBytes.
	overSince time.Time
}

func (d *delivery) awaits(e *entry) bool { return d.linked && e.route == byPush && e.serial > d.upTo }

func (d *delivery) add(e *entry) {
	if d.awaits(e) {
		d.setBytes(d.bytes + len(e.tx))
	}
}

func (d *delivery) remove(e *entry) {
	if d.awaits(e) {
		d.setBytes(d.bytes - len(e.tx))
	}
}

func (d *delivery) setBytes(bytes int) {
	if d.bytes <= congestedBytes && bytes > congestedBytes {
		d.overSince = time.Now()
	}
	d.bytes = bytes
}

// update is given what each peer has acknowledged. It goes by the quicker half of the validators and configured peers,
// or if there are none, by the quickest stranger. So a few slow peers cannot close the door.
func (d *delivery) update(q *queue, trusted, strangers []uint64) {
	d.linked = len(trusted)+len(strangers) > 0
	if len(trusted) > 0 {
		slices.Sort(trusted)
		d.upTo = trusted[len(trusted)/2]
	} else if d.linked {
		d.upTo = slices.Max(strangers)
	}
	bytes := 0
	for e := range q.after(d.upTo) {
		if d.awaits(e) {
			bytes += len(e.tx)
		}
	}
	d.setBytes(bytes)
}

// congested says that clients send more than the links carry.
func (d *delivery) congested() bool {
	return d.bytes > congestedBytes && time.Since(d.overSince) > congestedAfter
}
