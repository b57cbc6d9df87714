package links

import (
	"maps"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
)

const maxDeadlines = 4096

// Deadlines hold a time for each of a bounded number of peers. Identities are free, so forgetting some
// loses little.
type Deadlines map[peer.ID]time.Time

// Set puts a peer's deadline that far ahead.
func (d Deadlines) Set(id peer.ID, duration time.Duration) {
	if len(d) >= maxDeadlines {
		maps.DeleteFunc(d, func(peer.ID, time.Time) bool { return len(d) > maxDeadlines/2 })
	}
	d[id] = time.Now().Add(duration)
}

// Passed is true of a peer that has none.
func (d Deadlines) Passed(id peer.ID) bool { return time.Now().After(d[id]) }
