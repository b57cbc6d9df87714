package p2p

import (
	"bufio"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/oortbft/oort/internal/link"
)

const (
	// frameOverhead is charged for each queued frame, so that empty ones are bounded too.
	frameOverhead = 64
	// strangerAllowance is what a stranger's lane may queue without a look at the shared budget.
	strangerAllowance = 64 << 10
	readBufferBytes   = 16 << 10
)

var laneNames = [link.LaneCount]string{"votes", "bulk", "txs", "evidence", "snapshots"}

// queueLimit is the most that one link may have waiting in a lane.
func (n *Network) queueLimit(lane link.Lane) int64 {
	switch lane {
	case link.Bulk:
		return 2*n.maxBlockBytes.Load() + 16<<20
	case link.Txs:
		return n.maxBlockBytes.Load() + 16<<20
	case link.Snapshots:
		return 80 << 20
	default:
		return 32 << 20
	}
}

// strangerBudget is the most that all strangers' links together may have waiting.
func (n *Network) strangerBudget() int64 { return n.queueLimit(link.Bulk) + 64<<20 }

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
func (l *peerLink) Send(lane link.Lane, frame []byte) {
	if l.ctx.Err() != nil {
		return
	}
	queue := &l.queues[lane]
	queued := queue.bytes.Add(int64(len(frame)) + frameOverhead)
	if limit := l.net.queueLimit(lane); queued > limit {
		l.overflow(fmt.Errorf("over %d bytes are waiting in its %s lane", limit, laneNames[lane]))
		return
	}
	queue.push(frame)
	if queued > strangerAllowance && !l.trusted.Load() {
		l.net.enforceStrangerBudget()
	}
}

func (l *peerLink) queued() (bytes int64) {
	for lane := range l.queues {
		bytes += l.queues[lane].bytes.Load()
	}
	return bytes
}

func (l *peerLink) overflow(reason error) {
	l.net.metrics.drops.WithLabelValues("overflow").Inc()
	l.end(fmt.Errorf("the peer is not reading fast enough: %w", reason))
}

// enforceStrangerBudget ends the stranger with the longest queues, so that one who stops reading
// does not cost the others their links.
func (n *Network) enforceStrangerBudget() {
	n.mu.Lock()
	defer n.mu.Unlock()
	var total, most int64
	var slowest *peerLink
	for _, l := range n.links {
		if l.trusted.Load() || l.ctx.Err() != nil {
			continue
		}
		queued := l.queued()
		total += queued
		if queued > most {
			most, slowest = queued, l
		}
	}
	if budget := n.strangerBudget(); total > budget {
		slowest.overflow(fmt.Errorf("over %d bytes are waiting for peers that are not validators", budget))
	}
}

var writeBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, ioBufferBytes) }}

func (l *peerLink) writeLane(lane link.Lane, stream network.Stream) error {
	queue := &l.queues[lane]
	sent := l.net.metrics.sentBytes.WithLabelValues(laneNames[lane])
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
		var bytes int64
		for _, frame := range frames {
			bytes += int64(len(frame))
		}
		queue.bytes.Add(-bytes - int64(len(frames))*frameOverhead)
		l.sent.Add(bytes)
		sent.Add(float64(bytes))
	}
}

func (l *peerLink) readLane(lane link.Lane, stream network.Stream) error {
	handler := l.net.lanes[lane]
	limit := func() int { return handler.FrameLimit(l, lane) }
	received := l.net.metrics.receivedBytes.WithLabelValues(laneNames[lane])
	reader := bufio.NewReaderSize(stream, readBufferBytes)
	for {
		frame, err := readFrame(reader, limit)
		if errors.Is(err, errFrameTooLong) {
			l.Drop(fmt.Errorf("on the %s lane: %w", laneNames[lane], err))
		}
		if err != nil || l.ctx.Err() != nil {
			return err
		}
		l.received.Add(int64(len(frame)))
		received.Add(float64(len(frame)))
		handler.Receive(l, lane, frame)
	}
}
