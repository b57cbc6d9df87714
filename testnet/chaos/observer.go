package chaos

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/oortbft/oort/testnet"
)

const (
	pollInterval = 50 * time.Millisecond
	pollTimeout  = 2 * time.Second
)

// A Sighting is the moment, from the run's start, at which a node was first seen at a height.
type Sighting struct {
	At     time.Duration `json:"at"`
	Height int64         `json:"height"`
}

// An observer polls every node's height.
type observer struct {
	start time.Time

	mu        sync.Mutex
	sightings [][]Sighting // by node
	top       int64
	// holds has the blocks of each node that answered when it was last asked.
	holds map[int]blockRange
}

type blockRange struct{ first, last int64 }

func (o *observer) follow(ctx context.Context, index int, client *testnet.Client) {
	for ctx.Err() == nil {
		o.look(ctx, index, client)
		_ = testnet.Sleep(ctx, pollInterval)
	}
}

func (o *observer) look(ctx context.Context, index int, client *testnet.Client) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	status, err := client.Status(ctx)
	o.mu.Lock()
	defer o.mu.Unlock()
	if err != nil {
		delete(o.holds, index)
		return
	}
	height := status.SyncInfo.LatestBlockHeight
	o.holds[index] = blockRange{status.SyncInfo.EarliestBlockHeight, height}
	o.top = max(o.top, height)
	if seen := o.sightings[index]; len(seen) == 0 || seen[len(seen)-1].Height != height {
		o.sightings[index] = append(seen, Sighting{At: time.Since(o.start), Height: height})
	}
}

// stranded says that a node cannot catch up, since all that are ahead of it have pruned its next block.
func (o *observer) stranded(index int) (stranded bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	own, answered := o.holds[index]
	for _, other := range o.holds {
		if other.last > own.last {
			if other.first <= own.last+1 {
				return false
			}
			stranded = answered
		}
	}
	return stranded
}

// heights returns where each node was last seen.
func (o *observer) heights() []int64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	heights := make([]int64, len(o.sightings))
	for index, seen := range o.sightings {
		if len(seen) > 0 {
			heights[index] = seen[len(seen)-1].Height
		}
	}
	return heights
}

// highest is the greatest height that any node was ever seen at.
func (o *observer) highest() int64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.top
}

// forget has a node start again from nothing.
func (o *observer) forget(index int) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.sightings[index] = append(o.sightings[index], Sighting{At: time.Since(o.start)})
}

// firstSeen is when any node was first seen at the height or beyond.
func (o *observer) firstSeen(height int64) (at time.Duration, ok bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, seen := range o.sightings {
		i := slices.IndexFunc(seen, func(s Sighting) bool { return s.Height >= height })
		if i >= 0 && (!ok || seen[i].At < at) {
			at, ok = seen[i].At, true
		}
	}
	return at, ok
}
