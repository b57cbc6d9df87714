package rpc

import (
	"errors"
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node/internal/feed"
)

// An Announcer tells clients of executed blocks: those waiting in broadcast_tx_commit, and subscribers.
// The first kind are found by hash, where a subscription each would be matched against every event.
type Announcer struct {
	*feed.Queue
	bus    *types.EventBus
	logger cmtlog.Logger

	mu      sync.Mutex
	waiting map[types.TxKey][]chan abci.TxResult
}

// NewAnnouncer starts an announcer of the blocks after height.
func NewAnnouncer(height int64, logger cmtlog.Logger) (*Announcer, error) {
	a := &Announcer{bus: types.NewEventBus(), logger: logger, waiting: map[types.TxKey][]chan abci.TxResult{}}
	if err := a.bus.Start(); err != nil {
		return nil, err
	}
	a.Queue = feed.NewQueue(height, a.announce)
	return a, nil
}

// Close announces what is queued, and cancels the subscriptions.
func (a *Announcer) Close() error {
	a.Queue.Close()
	return a.bus.Stop()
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
		a.waiting[key] = slices.DeleteFunc(a.waiting[key], func(other chan abci.TxResult) bool { return other == waiter })
		if len(a.waiting[key]) == 0 {
			delete(a.waiting, key)
		}
	}
}

func (a *Announcer) announce(block feed.Block) {
	a.wakeWaiters(block)
	if a.bus.NumClients() == 0 {
		return
	}
	if err := a.publish(block); err != nil {
		a.logger.Error("subscribers missed events", "height", block.Block.Height, "err", err)
	}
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
	return abci.TxResult{Height: block.Block.Height, Index: uint32(i), Tx: block.Block.Txs[i], Result: *block.ResultFinalizeBlock.TxResults[i]}
}

// publish sends the events that CometBFT's executor would, in its order.
func (a *Announcer) publish(executed feed.Block) error {
	block, results := executed.Block, executed.ResultFinalizeBlock
	err := errors.Join(
		a.bus.PublishEventNewBlock(executed),
		a.bus.PublishEventNewBlockHeader(types.EventDataNewBlockHeader{Header: block.Header}),
		a.bus.PublishEventNewBlockEvents(types.EventDataNewBlockEvents{Height: block.Height, Events: results.Events, NumTxs: int64(len(block.Txs))}),
	)
	for _, evidence := range block.Evidence.Evidence {
		err = errors.Join(err, a.bus.PublishEventNewEvidence(types.EventDataNewEvidence{Evidence: evidence, Height: block.Height}))
	}
	for i := range block.Txs {
		err = errors.Join(err, a.bus.PublishEventTx(types.EventDataTx{TxResult: txResult(executed, i)}))
	}
	updates, updatesErr := types.PB2TM.ValidatorUpdates(results.ValidatorUpdates)
	if len(updates) > 0 {
		updatesErr = a.bus.PublishEventValidatorSetUpdates(types.EventDataValidatorSetUpdates{ValidatorUpdates: updates})
	}
	return errors.Join(err, updatesErr)
}

// Vote tells subscribers of a precommit. It does not wait for them.
func (a *Announcer) Vote(vote *types.Vote) {
	if a.bus.NumClients() > 0 {
		_ = a.bus.PublishEventVote(types.EventDataVote{Vote: vote}) // fails only with its context, and has none
	}
}
