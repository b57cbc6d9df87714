package links

import (
	"fmt"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

// reportClocks blames this node's clock if most of its trusted peers differ from it in one direction.
func (t *Table) reportClocks(all []*Link) {
	all = slices.DeleteFunc(all, func(l *Link) bool { return !l.Trusted() || !l.Usable() })
	offsets, off := make([]time.Duration, len(all)), map[peer.ID]time.Duration{}
	for i, l := range all {
		if ahead := l.liveness.ClockOffset(); ahead != 0 {
			offsets[i], off[l.id] = ahead, ahead
		}
	}
	if len(off) == 0 {
		return
	}
	slices.Sort(offsets)
	const remedy = "votes and blocks bear the validators' times, so keep the clock right with NTP"
	if low, high := offsets[(len(all)-1)/2], offsets[len(all)/2]; len(all) > 1 && (low > 0 || high < 0) {
		t.config.Log.Complain(t.self, "This node's clock is far off",
			fmt.Errorf("most peers' clocks are %s it: %s", describeOffset(low), remedy))
		return
	}
	for id, ahead := range off {
		t.config.Log.Complain(id, "A peer's clock is far from this node's",
			fmt.Errorf("it is %s this node's: %s", describeOffset(ahead), remedy))
	}
}

func describeOffset(ahead time.Duration) string {
	if ahead < 0 {
		return ahead.Abs().Round(time.Second).String() + " behind"
	}
	return ahead.Round(time.Second).String() + " ahead of"
}
