package links

import (
	"bufio"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/metrics"
)

const (
	// frameOverhead is charged for each queued frame, so that empty ones are bounded too.
	frameOverhead = 64
	// strangerAllowance is what a stranger's lane may queue without a look at the shared budget.
	strangerAllowance = 64 << 10
	readBufferBytes   = 16 << 10
)

// SetMaxBlockBytes sizes the queues for the chain's blocks.
func (t *Table) SetMaxBlockBytes(bytes int64) { t.maxBlockBytes.Store(bytes) }

// blockBytes is the most that one block takes. The chain's limit does not say: it may have been higher
// when a block that a peer asks for was made. So the longest frame that this node has sent counts too.
func (t *Table) blockBytes() int64 { return max(t.maxBlockBytes.Load(), t.longestFrame.Load()) }

func (t *Table) noteFrame(bytes int64) {
	for longest := t.longestFrame.Load(); bytes > longest && !t.longestFrame.CompareAndSwap(longest, bytes); {
		longest = t.longestFrame.Load()
	}
}

// QueueLimit is the most that one link may have waiting in a lane.
func (t *Table) QueueLimit(lane link.Lane) int64 {
	switch lane {
	case link.Bulk:
		return 2*t.blockBytes() + 16<<20
	case link.Txs:
		return t.blockBytes() + 16<<20
	case link.Snapshots:
		return 80 << 20
	default:
		return 32 << 20
	}
}

// StrangerBudget is the most that all strangers' links together may have waiting.
func (t *Table) StrangerBudget() int64 { return t.QueueLimit(link.Bulk) + 64<<20 }

// A sendQueue holds the frames of one lane until they are written.
type sendQueue struct {
	mu     sync.Mutex
	frames [][]byte
	// bytes also counts the frames being written.
	bytes atomic.Int64
	wake  chan struct{}
}

func (q *sendQueue) push(frame []byte) {
	q.mu.Lock()
	q.frames = append(q.frames, frame)
	q.mu.Unlock()
	select {
	case q.wake <- struct{}{}:
	default:
	}
}

func (q *sendQueue) takeAll() [][]byte {
	q.mu.Lock()
	defer q.mu.Unlock()
	frames := q.frames
	q.frames = nil
	return frames
}

// Send implements link.Peer.
func (l *Link) Send(lane link.Lane, frame []byte) {
	if l.ctx.Err() != nil {
		return
	}
	if lane == link.Bulk || lane == link.Txs {
		l.table.noteFrame(int64(len(frame)))
	}
	queue := &l.queues[lane]
	queued := queue.bytes.Add(int64(len(frame)) + frameOverhead)
	if limit := l.table.QueueLimit(lane); queued > limit {
		l.overflow(fmt.Errorf("over %d bytes are waiting in its %s lane", limit, metrics.ChannelNames[lane]))
		return
	}
	queue.push(frame)
	if queued > strangerAllowance && !l.trusted.Load() {
		l.table.enforceStrangerBudget()
	}
}

// Queued is the bytes that wait in a lane.
func (l *Link) Queued(lane link.Lane) int64 { return l.queues[lane].bytes.Load() }

func (l *Link) queued() (bytes int64) {
	for lane := range l.queues {
		bytes += l.queues[lane].bytes.Load()
	}
	return bytes
}

func (l *Link) overflow(reason error) {
	l.table.config.Metrics.Drops.WithLabelValues("overflow").Inc()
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
		if l.trusted.Load() || l.ctx.Err() != nil {
			continue
		}
		queued := l.queued()
		total += queued
		if queued > most {
			most, slowest = queued, l
		}
	}
	if budget := t.StrangerBudget(); total > budget {
		slowest.overflow(fmt.Errorf("over %d bytes are waiting for peers that are not validators", budget))
	}
}

var writeBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, ioBufferBytes) }}

func (l *Link) writeLane(lane link.Lane, stream network.Stream) error {
	queue := &l.queues[lane]
	for {
		select {
		case <-l.ctx.Done():
			return nil
		case <-queue.wake:
		}
		frames := queue.takeAll()
		buffer := writeBuffers.Get().(*bufio.Writer)
		buffer.Reset(stream)
		err := writeFrames(buffer, frames)
		buffer.Reset(nil)
		writeBuffers.Put(buffer)
		if err != nil {
			return err
		}
		bytes := 0
		for _, frame := range frames {
			bytes += len(frame)
		}
		queue.bytes.Add(-int64(bytes + len(frames)*frameOverhead))
		l.CountSent(int(lane), bytes)
	}
}

func (l *Link) readLane(lane link.Lane, stream network.Stream) error {
	handler := l.table.lanes[lane]
	limit := func() int { return handler.FrameLimit(l, lane) }
	reader := bufio.NewReaderSize(stream, readBufferBytes)
	for {
		frame, err := readFrame(reader, limit)
		if errors.Is(err, errFrameTooLong) {
			l.Drop(fmt.Errorf("on the %s lane: %w", metrics.ChannelNames[lane], err))
		}
		if err != nil || l.ctx.Err() != nil {
			return err
		}
		l.CountReceived(int(lane), len(frame))
		handler.Receive(l, lane, frame)
	}
}
