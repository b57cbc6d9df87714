// Package lanes has the frames of a link's streams, the queues in which they wait, and the bounds on those.
package lanes

import (
	"bufio"
	"context"
	"io"
	"sync"
	"sync/atomic"
)

// frameOverhead is charged for each queued frame, so that empty ones are bounded too.
const frameOverhead = 64

// A Queue holds the frames of one lane until they are written. Any goroutine may push, and one drains.
type Queue struct {
	mu     sync.Mutex
	frames [][]byte
	closed bool
	// bytes also counts the frames being written.
	bytes atomic.Int64
	wake  chan struct{}
}

// NewQueue returns an empty queue.
func NewQueue() *Queue { return &Queue{wake: make(chan struct{}, 1)} }

// Bytes is what waits or is being written.
func (q *Queue) Bytes() int64 { return q.bytes.Load() }

// Push never blocks. It refuses a frame that would take the queue over the limit, and every frame after that, since
// a lane must have no gaps.
func (q *Queue) Push(frame []byte, limit int64) (accepted bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	size := int64(len(frame)) + frameOverhead
	if q.bytes.Load()+size > limit {
		q.closed = true
	}
	if q.closed {
		return false
	}
	q.bytes.Add(size)
	q.frames = append(q.frames, frame)
	select {
	case q.wake <- struct{}{}:
	default:
	}
	return true
}

// Clear lets go of the frames of a link that has ended.
func (q *Queue) Clear() { q.takeAll() }

func (q *Queue) takeAll() [][]byte {
	q.mu.Lock()
	defer q.mu.Unlock()
	frames := q.frames
	q.frames = nil
	return frames
}

var writeBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, ioBufferBytes) }}

// Drain writes frames as they come, until ctx ends or a write fails. It reports the bytes of each batch.
func (q *Queue) Drain(ctx context.Context, to io.Writer, written func(bytes int)) error {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-q.wake:
		}
		frames := q.takeAll()
		buffer := writeBuffers.Get().(*bufio.Writer)
		buffer.Reset(to)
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
		q.bytes.Add(-int64(bytes + len(frames)*frameOverhead))
		written(bytes)
	}
}
