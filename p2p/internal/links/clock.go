package links

import (
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const (
	// A clock is named once it has been farOff, besides the link's round trips, for offSweeps in a row.
	// One heartbeat may have been long on its way.
	farOff    = 10 * time.Second
	offSweeps = 3
	// latestTime, in milliseconds, keeps arithmetic on a peer's time in range.
	latestTime = 1 << 53
)

// A peerClock is how a peer's clock compares with this node's.
type peerClock struct {
	ahead atomic.Int64
	// offFor belongs to the goroutine that sweeps.
	offFor int
}

func (c *peerClock) compare(theirs, ours time.Time) { c.ahead.Store(int64(theirs.Sub(ours))) }

// nameClocks blames this node's clock if most of its trusted peers differ from it in one direction.
func (t *Table) nameClocks(all []*Link) {
	all = slices.DeleteFunc(all, func(l *Link) bool { return !l.Trusted() || !l.Usable() })
	offsets, off := make([]time.Duration, len(all)), map[peer.ID]time.Duration{}
	for i, l := range all {
		ahead := time.Duration(l.clock.ahead.Load())
		if l.clock.offFor++; ahead.Abs() < farOff+l.setUpTook {
			l.clock.offFor = 0
		} else if l.clock.offFor >= offSweeps {
			offsets[i], off[l.id] = ahead, ahead
		}
	}
	if len(off) == 0 {
		return
	}
	slices.Sort(offsets)
	const remedy = "votes and blocks bear the validators' times, so keep the clock right with NTP"
	if low, high := offsets[(len(all)-1)/2], offsets[len(all)/2]; len(all) > 1 && (low > 0 || high < 0) {
		t.config.Log.Complain(t.self, "This node's clock is far off", fmt.Errorf("most peers' clocks are %s it: %s", describeOffset(low), remedy))
		return
	}
	for id, ahead := range off {
		t.config.Log.Complain(id, "A peer's clock is far from this node's", fmt.Errorf("it is %s this node's: %s", describeOffset(ahead), remedy))
	}
}

func describeOffset(ahead time.Duration) string {
	if ahead < 0 {
		return ahead.Abs().Round(time.Second).String() + " behind"
	}
	return ahead.Round(time.Second).String() + " ahead of"
}
