// Package feed hands executed blocks from the engine to a worker that may lag behind it.
package feed

import (
	"context"
	"sync"

	"github.com/cometbft/cometbft/types"
	"golang.org/x/sync/semaphore"
)

// A Block is a block with the results of executing it.
type Block = types.EventDataNewBlock

const (
	// MaxBlocks and maxBytes bound how far a worker may lag before the engine waits for it.
	MaxBlocks = 64
	maxBytes  = 32 << 20

	resultBytes = 512 // a guess at what a transaction's result holds in memory
)

// A Queue runs one function on every block, in order, on a goroutine of its own.
type Queue struct {
	blocks chan entry
	room   *semaphore.Weighted
	ended  chan struct{}

	mu          sync.Mutex
	added, done int64
	progress    chan struct{} // closed when done rises
}

type entry struct {
	height int64
	block  *Block // nil if there is nothing to do
}

// NewQueue starts a queue whose worker has already seen every block up to height.
func NewQueue(height int64, work func(Block)) *Queue {
	q := &Queue{
		blocks: make(chan entry, MaxBlocks), room: semaphore.NewWeighted(maxBytes), ended: make(chan struct{}),
		added: height, done: height, progress: make(chan struct{}),
	}
	go q.run(work)
	return q
}

func (q *Queue) run(work func(Block)) {
	defer close(q.ended)
	for next := range q.blocks {
		if next.block != nil {
			work(*next.block)
			q.room.Release(Weight(*next.block))
		}
		q.mu.Lock()
		q.done = next.height
		close(q.progress)
		q.progress = make(chan struct{})
		q.mu.Unlock()
	}
}

// Weight is about what a block holds in memory, up to all the room of a queue.
func Weight(block Block) int64 {
	var bytes int64
	for _, tx := range block.Block.Txs {
		bytes += int64(len(tx)) + resultBytes
	}
	return min(bytes, maxBytes)
}

// Add queues a block, and waits only if the queue is full.
func (q *Queue) Add(block Block) {
	_ = q.room.Acquire(context.Background(), Weight(block)) // fails only with its context
	q.add(entry{block.Block.Height, &block})
}

// Skip counts the blocks up to height as done, once those before them are.
func (q *Queue) Skip(height int64) { q.add(entry{height: height}) }

func (q *Queue) add(next entry) {
	q.mu.Lock()
	q.added = next.height
	q.mu.Unlock()
	q.blocks <- next
}

// Heights returns the last block added, and the last that the worker has finished.
func (q *Queue) Heights() (added, done int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.added, q.done
}

// Wait returns once the worker has finished the block at height.
func (q *Queue) Wait(ctx context.Context, height int64) error {
	for {
		q.mu.Lock()
		done, progress := q.done, q.progress
		q.mu.Unlock()
		if done >= height {
			return nil
		}
		select {
		case <-progress:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// Close returns once the worker has finished every block. Nothing may be added afterwards.
func (q *Queue) Close() {
	close(q.blocks)
	<-q.ended
}
