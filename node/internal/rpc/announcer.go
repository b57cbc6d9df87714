package rpc

import (
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node/internal/feed"
)

// An Announcer tells clients of executed blocks: those waiting in broadcast_tx_commit, and subscribers.
// The first kind are found by hash, where a subscription each would be matched against every event.
type Announcer struct {
	*feed.Queue
	subscribers subscribers

	mu      sync.Mutex
	waiting map[types.TxKey][]chan abci.TxResult
}

// NewAnnouncer starts an announcer of the blocks after height.
func NewAnnouncer(height int64) *Announcer {
	a := &Announcer{waiting: map[types.TxKey][]chan abci.TxResult{}}
	a.subscribers.clients = map[*socket]map[string]*subscription{}
	a.Queue = feed.NewQueue(height, a.announce)
	return a
}

// expect returns a channel that gets a transaction's result, until forget is called.
func (a *Announcer) expect(key types.TxKey) (result <-chan abci.TxResult, forget func()) {
	waiter := make(chan abci.TxResult, 1)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.waiting[key] = append(a.waiting[key], waiter)
	return waiter, func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.waiting[key] = slices.DeleteFunc(a.waiting[key],
			func(other chan abci.TxResult) bool { return other == waiter })
		if len(a.waiting[key]) == 0 {
			delete(a.waiting, key)
		}
	}
}

func (a *Announcer) announce(block feed.Block) {
	a.wakeWaiters(block)
	a.subscribers.tell(blockNews(block))
}

func (a *Announcer) wakeWaiters(block feed.Block) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for i, tx := range block.Block.Txs {
		if len(a.waiting) == 0 {
			return
		}
		key := tx.Key()
		for _, waiter := range a.waiting[key] {
			waiter <- txResult(block, i)
		}
		delete(a.waiting, key)
	}
}

func txResult(block feed.Block, i int) abci.TxResult {
	return abci.TxResult{
		Height: block.Block.Height, Index: uint32(i), Tx: block.Block.Txs[i],
		Result: *block.ResultFinalizeBlock.TxResults[i],
	}
}

// Vote tells subscribers of a vote. It does not wait for them.
func (a *Announcer) Vote(vote *types.Vote) { a.subscribers.tell(voteNews(vote)) }

// Pending tells subscribers of transactions that the mempool has admitted. It does not wait for them.
func (a *Announcer) Pending(txs types.Txs) { a.subscribers.tell(pendingNews(txs)) }
