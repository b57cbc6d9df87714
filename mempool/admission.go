package mempool

import (
	"errors"
	"fmt"
	"slices"
	"time"

	abcicli "github.com/cometbft/cometbft/abci/client"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"
)

// checksPerTurn bounds how long a commit waits for new transactions to be checked.
const checksPerTurn = 128

// A refusal by the mempool rather than the application has this codespace and code.
const (
	codespace   = "mempool"
	codeRefused = 1
)

var (
	errClosed   = errors.New("the mempool is closed")
	errNoAnswer = errors.New("the application did not answer CheckTx")
)

// CheckTx takes a client's transaction. If it returns nil, callback gets the answer later.
func (p *floodPool) CheckTx(tx types.Tx, callback func(*abci.ResponseCheckTx), _ cmtmempool.TxInfo) error {
	if len(tx) > p.Settings.MaxTxBytes {
		return cmtmempool.ErrTxTooLarge{Max: p.Settings.MaxTxBytes, Actual: len(tx)}
	}
	if err := p.App.Error(); err != nil {
		return cmtmempool.ErrAppConnMempool{Err: err}
	}
	e := &entry{tx: tx, key: tx.Key(), source: fromClient, answer: callback}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.history.barsClient(e.key) {
		p.Metrics.AlreadyReceivedTxs.Add(1)
		return cmtmempool.ErrTxInCache
	}
	e.born = p.now()
	return p.enter(e)
}

// enter gives a transaction its place and its turn. Holding the place from now on means that one
// which the application accepts is never lost for want of room. It needs p.mu.
func (p *floodPool) enter(e *entry) error {
	if p.workers.ctx.Err() != nil {
		return errClosed
	}
	if p.holdsOrRefuses(e.key) {
		p.Metrics.AlreadyReceivedTxs.Add(1)
		return cmtmempool.ErrTxInCache
	}
	if err := p.checkRoom(e); err != nil {
		p.Metrics.RejectedTxs.Add(1)
		return err
	}
	if err := p.limits.size(e.tx); err != nil {
		return cmtmempool.ErrPreCheck{Err: err}
	}
	p.entries[e.key] = e
	p.room.take(e)
	p.inbox = append(p.inbox, e)
	p.inboxReady.raise()
	return nil
}

// checkRoom needs p.mu.
func (p *floodPool) checkRoom(e *entry) error {
	fits := p.room.fitsFromPeers(load{}.with(len(e.tx)))
	if e.source == fromClient {
		fits = p.room.fitsFromClient(len(e.tx))
	}
	congested := e.source == fromClient && p.delivery.congested()
	if fits && !congested {
		return nil
	}
	// Clients match on the start of this error, and try again.
	full := cmtmempool.ErrMempoolIsFull{
		NumTxs: len(p.entries), MaxTxs: p.Settings.Size, TxsBytes: p.room.used.bytes,
		MaxTxsBytes: p.Settings.MaxTxsBytes,
	}
	if congested {
		return fmt.Errorf("%w: %d bytes wait for this node's links, so try again shortly", full, p.delivery.bytes)
	}
	return full
}

// holdsOrRefuses needs p.mu.
func (p *floodPool) holdsOrRefuses(key types.TxKey) bool {
	return p.entries[key] != nil || (p.invalid != nil && p.invalid.Contains(shorten(key)))
}

// checkInbox is the only goroutine that puts new transactions to the application, so the queue has
// them in the order in which the application saw them.
func (p *floodPool) checkInbox() {
	for running := true; running; {
		running = p.inboxReady.wait(p.workers.ctx)
		for p.checkTurn() {
			p.changed()
		}
	}
}

// checkTurn returns false if there was nothing to check.
func (p *floodPool) checkTurn() bool {
	p.committing.RLock()
	p.mu.Lock()
	turn := slices.Clone(p.inbox[:min(len(p.inbox), checksPerTurn)])
	clear(p.inbox[:len(turn)])
	p.inbox = p.inbox[len(turn):]
	var fresh, committed []*entry
	for _, e := range turn {
		if e.stage == gone {
			committed = append(committed, e)
			e.reward()
		} else {
			fresh = append(fresh, e)
		}
	}
	p.mu.Unlock()

	responses, err := []*abci.ResponseCheckTx(nil), errClosed
	if p.workers.ctx.Err() == nil {
		responses, err = p.ask(fresh, abci.CheckTxType_New)
	}
	responses = p.admit(fresh, responses, err)
	p.committing.RUnlock()
	p.turnOver.Broadcast()

	var accepted types.Txs
	for i, e := range fresh {
		if responses[i].IsOK() {
			accepted = append(accepted, e.tx)
		}
	}
	if accepted != nil {
		p.OnPending(accepted)
	}
	for i, e := range fresh {
		e.respond(responses[i])
	}
	for _, e := range committed {
		e.respond(&abci.ResponseCheckTx{Log: "the transaction was committed before it could be checked"})
	}
	return len(turn) > 0
}

// reward needs the pool's mu.
func (e *entry) reward() {
	if e.account != nil {
		e.account.reward(len(e.tx))
	}
}

func (e *entry) respond(response *abci.ResponseCheckTx) {
	if e.answer != nil {
		e.answer(response)
		e.answer = nil
	}
}

// ask sends all the requests before it waits, so that an application in another process costs one
// round trip.
func (p *floodPool) ask(entries []*entry, kind abci.CheckTxType) ([]*abci.ResponseCheckTx, error) {
	if len(entries) == 0 {
		return nil, nil
	}
	calls := make([]*abcicli.ReqRes, len(entries))
	for i, e := range entries {
		var err error
		if calls[i], err = p.App.CheckTxAsync(appContext, &abci.RequestCheckTx{Tx: e.tx, Type: kind}); err != nil {
			return nil, err
		}
	}
	if err := errors.Join(p.App.Flush(appContext), p.App.Error()); err != nil {
		return nil, err
	}
	responses := make([]*abci.ResponseCheckTx, len(entries))
	for i, call := range calls {
		responses[i] = call.Response.GetCheckTx()
		if responses[i] == nil {
			return nil, errNoAnswer
		}
	}
	return responses, nil
}

// admit queues the entries that the application accepted, and returns what to tell their senders.
func (p *floodPool) admit(entries []*entry, responses []*abci.ResponseCheckTx, failure error) []*abci.ResponseCheckTx {
	p.mu.Lock()
	defer p.mu.Unlock()
	if failure != nil {
		for _, e := range entries {
			p.drop(e)
		}
		p.Logger.Debug("Could not check transactions", "err", failure)
		return slices.Repeat([]*abci.ResponseCheckTx{refusal(failure)}, len(entries))
	}
	now := time.Now()
	for i, e := range entries {
		responses[i] = p.judge(e, responses[i])
		if responses[i].Code != abci.CodeTypeOK {
			p.Metrics.FailedTxs.Add(1)
			continue
		}
		e.reward()
		p.room.checked(e)
		e.stage, e.gasWanted, e.admitted = pending, responses[i].GasWanted, now
		p.queue.push(e)
		p.Metrics.TxSizeBytes.Observe(float64(len(e.tx)))
		if p.gossip != nil {
			p.gossip.admitted(e)
		}
	}
	return responses
}

// judge drops an entry that the application or the chain's limits refuse. It needs p.mu.
func (p *floodPool) judge(e *entry, response *abci.ResponseCheckTx) *abci.ResponseCheckTx {
	if response.Code == abci.CodeTypeOK {
		err := p.limits.check(e.tx, response)
		if err == nil {
			return response
		}
		response = refusal(err)
	}
	// Gossip may be lost, so what it brings may only lack what went before.
	mayBeEarly := e.source == fromGossip && e.stage == unchecked
	p.drop(e)
	if p.invalid != nil && !mayBeEarly {
		p.invalid.Add(shorten(e.key), struct{}{})
	}
	return response
}

func refusal(reason error) *abci.ResponseCheckTx {
	return &abci.ResponseCheckTx{Code: codeRefused, Codespace: codespace, Log: reason.Error()}
}

// recheck evicts what the last block has made invalid. The caller holds p.committing.
func (p *floodPool) recheck(entries []*entry) {
	responses, err := p.ask(entries, abci.CheckTxType_Recheck)
	if err != nil {
		p.Logger.Debug("Could not recheck transactions", "err", err)
		return
	}
	p.Metrics.RecheckTimes.Add(float64(len(entries)))
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, e := range entries {
		if p.judge(e, responses[i]).Code != abci.CodeTypeOK {
			p.Metrics.EvictedTxs.Add(1)
		}
	}
}
