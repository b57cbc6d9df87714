package limits

import (
	"sync"
	"time"

	"github.com/oortbft/oort/internal/link"
)

// An Allowance is what one link may cost this node. Any goroutine may use it. The zero value belongs
// to no account, and counts no waste.
type Allowance struct {
	accounts *Accounts
	account  *account

	mutex sync.Mutex
	bulk  int
}

// Close follows the end of the link.
func (a *Allowance) Close() { a.accounts.close(a.account) }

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
	if a.accounts != nil {
		a.accounts.waste(a.account, bytes, now)
	}
}

// Rest is how long the peer's next frame should stay unread.
func (a *Allowance) Rest(now time.Time) time.Duration {
	if a.accounts == nil {
		return 0
	}
	return a.accounts.rest(a.account, now)
}

// Send puts a frame on the lane that its length calls for.
func Send(peer link.Peer, frame []byte) {
	if len(frame) <= VotesFrame {
		peer.Send(link.Votes, frame)
	} else {
		peer.Send(link.Bulk, frame)
	}
}
