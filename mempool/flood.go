package mempool

import (
	"context"
	"iter"
	"math/bits"
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// A floodPool is the default type: the node holds the transactions, first come, first served.
type floodPool struct {
	Config
	workers   *workers
	available signal
	// gossip is nil without a network.
	gossip *floodGossip

	// committing is held for writing from before the application's Commit until the recheck is
	// over, and for reading while the application checks new transactions.
	committing sync.RWMutex

	// mu is never held across a call to the application.
	mu sync.RWMutex
	// entries holds the unchecked and the pending, which share the pool's room.
	entries map[types.TxKey]*entry
	room    room
	// turnOver wakes the peers that wait for the application.
	turnOver   sync.Cond
	accounts   accounts
	inbox      []*entry
	inboxReady signal
	queue      queue
	delivery   delivery
	history    *history
	// invalid is nil unless invalid transactions are to be kept out.
	invalid *simplelru.LRU[shortKey, struct{}]
	limits  blockLimits
}

func newFloodPool(config Config, workers *workers) *floodPool {
	p := &floodPool{
		Config: config, workers: workers, available: newSignal(), inboxReady: newSignal(),
		entries: map[types.TxKey]*entry{}, history: newHistory(config),
		room:     room{limit: load{config.Settings.Size, config.Settings.MaxTxsBytes}},
		accounts: newAccounts(config.Logger),
		limits:   blockLimits{size: sm.TxPreCheck(config.State), gas: sm.TxPostCheck(config.State)},
	}
	p.turnOver.L = &p.mu
	if config.Settings.KeepInvalidTxsInCache && config.Settings.CacheSize > 0 {
		p.invalid, _ = simplelru.NewLRU[shortKey, struct{}](config.Settings.CacheSize, nil)
	}
	// The local client calls this without looking whether it is set.
	config.App.SetResponseCallback(func(*abci.Request, *abci.Response) {})
	if config.Network != nil {
		p.gossip = newFloodGossip(p)
	}
	workers.Go(p.checkInbox)
	return p
}

// drop takes an entry out of the pool, at whatever stage. It needs p.mu.
func (p *floodPool) drop(e *entry) {
	if e.stage == gone {
		return
	}
	if e.stage == pending {
		p.queue.remove(e)
		p.delivery.remove(e)
	}
	p.room.release(e)
	e.stage = gone
	delete(p.entries, e.key)
}

func (p *floodPool) Lookup(key types.TxKey) (tx types.Tx, gasWanted int64, spread, ok bool) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	// An unchecked body serves as well as any to fill in another validator's proposal.
	e := p.entries[key]
	if e == nil {
		return nil, 0, false, false
	}
	return e.tx, e.gasWanted, !e.spreadAt.IsZero() && time.Since(e.spreadAt) >= 0, true
}

func (p *floodPool) Pending() bool {
	p.committing.RLock()
	defer p.committing.RUnlock()
	return p.Size() > 0
}

// ReapMaxBytesMaxGas returns the oldest transactions, up to the first that does not fit. It passes over the latest of
// this node's clients' while they queue for the links.
func (p *floodPool) ReapMaxBytesMaxGas(maxBytes, maxGas int64) (txs types.Txs) {
	var bytes, gas int64
	undelivered := 0
	for e := range p.settled() {
		if p.delivery.awaits(e) {
			if undelivered >= proposableBytes {
				continue
			}
			undelivered += len(e.tx)
		}
		bytes += protoSize(e.tx)
		if (maxBytes >= 0 && bytes > maxBytes) || (maxGas >= 0 && e.gasWanted > maxGas-gas) {
			break
		}
		txs, gas = append(txs, e.tx), gas+e.gasWanted
	}
	return txs
}

func (p *floodPool) ReapMaxTxs(limit int) (txs types.Txs) {
	for e := range p.settled() {
		if len(txs) == limit {
			break
		}
		txs = append(txs, e.tx)
	}
	return txs
}

// settled yields the queue once no block is being committed, and holds the locks meanwhile.
func (p *floodPool) settled() iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		p.committing.RLock()
		defer p.committing.RUnlock()
		p.mu.RLock()
		defer p.mu.RUnlock()
		p.queue.all()(yield)
	}
}

// protoSize is what a transaction adds to a block: a tag, a length and its bytes.
func protoSize(tx types.Tx) int64 {
	return int64(1 + (bits.Len(uint(len(tx))|1)+6)/7 + len(tx))
}

func (p *floodPool) Update(height int64, txs types.Txs, results []*abci.ExecTxResult,
	preCheck cmtmempool.PreCheckFunc, postCheck cmtmempool.PostCheckFunc,
) error {
	keys := keysOf(txs)
	p.mu.Lock()
	p.history.add(height, keys, results)
	for _, key := range keys {
		if e := p.entries[key]; e != nil {
			p.drop(e)
		}
	}
	if p.limits.replace(preCheck, postCheck) {
		p.evictOutgrown()
	}
	p.expire()
	var left []*entry
	if p.Settings.Recheck {
		left = slices.AppendSeq(make([]*entry, 0, p.queue.count), p.queue.all())
	}
	p.mu.Unlock()

	p.recheck(left)
	p.changed()
	// The executor panics on an error. A broken connection to the application stops the node anyway.
	return nil
}

// evictOutgrown drops what no block can hold any more, which would block all behind it. It needs p.mu.
func (p *floodPool) evictOutgrown() {
	for _, e := range slices.Collect(p.queue.all()) {
		if p.limits.check(e.tx, &abci.ResponseCheckTx{GasWanted: e.gasWanted}) != nil {
			p.drop(e)
			p.Metrics.EvictedTxs.Add(1)
		}
	}
}

// changed tells the engine and the metrics.
func (p *floodPool) changed() {
	p.mu.RLock()
	count, bytes := p.queue.count, p.queue.bytes
	p.mu.RUnlock()
	if count > 0 {
		p.available.raise()
	}
	p.Metrics.Size.Set(float64(count))
	p.Metrics.SizeBytes.Set(float64(bytes))
}

func (p *floodPool) RemoveTxByKey(key types.TxKey) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	e := p.entries[key]
	if e == nil || e.stage != pending {
		return cmtmempool.ErrTxNotFound
	}
	p.drop(e)
	return nil
}

// Flush empties the pool. What has been committed stays remembered.
func (p *floodPool) Flush() {
	defer p.changed()
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.queue.first != nil {
		p.drop(p.queue.first)
	}
	if p.invalid != nil {
		p.invalid.Purge()
	}
}

func (p *floodPool) Size() int {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.queue.count
}

func (p *floodPool) SizeBytes() int64 {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.queue.bytes
}

func (p *floodPool) Lock()   { p.committing.Lock() }
func (p *floodPool) Unlock() { p.committing.Unlock() }

// FlushAppConn has nothing to wait for: whoever holds the lock has no check in flight.
func (p *floodPool) FlushAppConn() error {
	if err := p.App.Error(); err != nil {
		return cmtmempool.ErrFlushAppConn{Err: err}
	}
	return nil
}

func (p *floodPool) TxsAvailable() <-chan struct{} { return p.available }
func (p *floodPool) EnableTxsAvailable()           {}

// appContext is never cancelled: the gRPC client would take that for a broken connection.
var appContext = context.Background()
