package lanes

import (
	"sync/atomic"

	"github.com/oortbft/oort/internal/link"
)

// Limits size a node's queues for its chain's blocks. They are safe for concurrent use.
type Limits struct{ maxBlockBytes, longestFrame atomic.Int64 }

// SetMaxBlockBytes gives the chain's present limit.
func (l *Limits) SetMaxBlockBytes(bytes int64) { l.maxBlockBytes.Store(bytes) }

// NoteFrame is told of each frame before it is queued.
func (l *Limits) NoteFrame(lane link.Lane, bytes int) {
	for lane == link.Bulk || lane == link.Txs {
		longest := l.longestFrame.Load()
		if int64(bytes) <= longest || l.longestFrame.CompareAndSwap(longest, int64(bytes)) {
			return
		}
	}
}

// blockBytes is the most that one block takes. The chain's limit does not say: it may have been higher
// when a block that a peer asks for was made. So the longest frame that this node has sent counts too.
func (l *Limits) blockBytes() int64 { return max(l.maxBlockBytes.Load(), l.longestFrame.Load()) }

// Queue is the most that one link may have waiting in a lane.
func (l *Limits) Queue(lane link.Lane) int64 {
	switch lane {
	case link.Bulk:
		return 2*l.blockBytes() + 16<<20
	case link.Txs:
		return l.blockBytes() + 16<<20
	case link.Snapshots:
		return 80 << 20
	default:
		return 32 << 20
	}
}

// Strangers is the most that all strangers' links together may have waiting.
func (l *Limits) Strangers() int64 { return l.Queue(link.Bulk) + 64<<20 }
