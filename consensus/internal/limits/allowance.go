package limits

import (
	"sync"
	"time"

	"github.com/oortbft/oort/internal/link"
)

const (
	// A peer may waste wasteRate bytes a second, and wasteBurst at once, before it is made to rest.
	wasteRate  = 4 << 20
	wasteBurst = 4 * time.Second
	// frameCost is what handling a frame costs besides its bytes, in bytes.
	frameCost = 1 << 10
)

// An Allowance is what one link may cost this node. Any goroutine may use it.
type Allowance struct {
	mutex  sync.Mutex
	bulk   int
	paidAt time.Time // when all its waste so far will have been made up for
}

// Frame is the longest frame that the peer may send on a lane.
func (a *Allowance) Frame(lane link.Lane) int {
	if lane == link.Votes {
		return VotesFrame
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return max(a.bulk, StrangerFrame)
}

// Raise never lowers the Bulk limit: a frame sent under the old one may be on its way.
func (a *Allowance) Raise(frame int) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.bulk = max(a.bulk, frame)
}

// Reset takes the Bulk limit back to a stranger's.
func (a *Allowance) Reset() {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.bulk = 0
}

// Waste counts a frame, received or sent, that brought the chain no further.
func (a *Allowance) Waste(bytes int, now time.Time) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if a.paidAt.Before(now) {
		a.paidAt = now
	}
	a.paidAt = a.paidAt.Add(time.Duration(frameCost+bytes) * time.Second / wasteRate)
}

// Rest is how long the peer's next frame should stay unread.
func (a *Allowance) Rest(now time.Time) time.Duration {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	return max(a.paidAt.Sub(now), wasteBurst) - wasteBurst
}

// Send puts a frame on the lane that its length calls for.
func Send(peer link.Peer, frame []byte) {
	if len(frame) <= VotesFrame {
		peer.Send(link.Votes, frame)
	} else {
		peer.Send(link.Bulk, frame)
	}
}
