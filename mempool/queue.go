package mempool

import (
	"iter"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"
)

// A source is how a transaction came.
type source uint8

const (
	fromClient source = iota
	fromGossip
	fromLane
)

// A stage is how far a transaction has got.
type stage uint8

const (
	unchecked stage = iota // waiting for the application's answer
	pending                // in the queue
	gone                   // refused, evicted or committed
)

// An entry is a transaction that the pool holds. Its changing fields belong to floodPool.mu.
type entry struct {
	tx     types.Tx
	key    types.TxKey
	source source
	born   birth
	// final says that the origin sends it to every validator itself.
	final bool
	// account is the sender's, or nil for a client.
	account *account
	// sender is the consensus address that the sender has proved, if any.
	sender []byte
	// answer, if set, gets the application's response, once.
	answer func(*abci.ResponseCheckTx)

	stage     stage
	route     route
	admitted  time.Time
	serial    uint64 // how many have entered its queue, with it
	gasWanted int64
	// spreadAt is when the other validators probably have it. Zero means never.
	spreadAt       time.Time
	previous, next *entry
}

// A queue is a list of entries from which any can be removed at once.
type queue struct {
	first, last *entry
	count       int
	bytes       int64
	pushed      uint64
	// routed counts the entries by their route.
	routed [routeCount]int
}

func (q *queue) push(e *entry) {
	e.previous = q.last
	if q.last == nil {
		q.first = e
	} else {
		q.last.next = e
	}
	q.pushed++
	q.routed[e.route]++
	e.serial = q.pushed
	q.last, q.count, q.bytes = e, q.count+1, q.bytes+int64(len(e.tx))
}

func (q *queue) remove(e *entry) {
	if e.previous == nil {
		q.first = e.next
	} else {
		e.previous.next = e.next
	}
	if e.next == nil {
		q.last = e.previous
	} else {
		e.next.previous = e.previous
	}
	e.previous, e.next = nil, nil
	q.routed[e.route]--
	q.count, q.bytes = q.count-1, q.bytes-int64(len(e.tx))
}

func (q *queue) setRoute(e *entry, to route) {
	q.routed[e.route]--
	q.routed[to]++
	e.route = to
}

// after yields the entries with a higher serial, oldest first. It costs nothing for the others.
func (q *queue) after(serial uint64) iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		var oldest *entry
		for e := q.last; e != nil && e.serial > serial; e = e.previous {
			oldest = e
		}
		for e := oldest; e != nil; e = e.next {
			if !yield(e) {
				return
			}
		}
	}
}

// all yields the entries, oldest first.
func (q *queue) all() iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		for e := q.first; e != nil; e = e.next {
			if !yield(e) {
				return
			}
		}
	}
}
