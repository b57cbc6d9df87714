package mempool

import (
	"github.com/cometbft/cometbft/types"
	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// A backlog guesses whether an application that keeps its own transactions has one to propose. It
// may, from the news of one until a block that was proposed after the last news holds none that was
// news. What the application injects into every block is thus no reason for another.
type backlog struct {
	mayHold, newsThisHeight bool
	uncommitted             *simplelru.LRU[shortKey, struct{}]
	// forgotten counts those that had no room. As many unknown ones are taken for them.
	forgotten int
}

func newBacklog(capacity int) backlog {
	uncommitted, _ := simplelru.NewLRU[shortKey, struct{}](capacity, nil) // fails only for a size of zero
	return backlog{uncommitted: uncommitted}
}

func (b *backlog) add(keys []types.TxKey) {
	for _, key := range keys {
		// An application may give one transaction again and again, and never propose it.
		if b.uncommitted.Contains(shorten(key)) {
			continue
		}
		b.mayHold, b.newsThisHeight = true, true
		if b.uncommitted.Add(shorten(key), struct{}{}) {
			b.forgotten++
		}
	}
}

func (b *backlog) commit(keys []types.TxKey) {
	drained := false
	for _, key := range keys {
		if b.uncommitted.Remove(shorten(key)) {
			drained = true
		} else if b.forgotten > 0 {
			drained, b.forgotten = true, b.forgotten-1
		}
	}
	b.mayHold, b.newsThisHeight = b.newsThisHeight || drained, false
	if !b.mayHold {
		b.forgotten = 0
	}
}
