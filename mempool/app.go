package mempool

import (
	"bytes"
	"errors"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
)

// appLaneBytesPerSecond paces large transactions, which are sent unasked, so that a link's queue
// can keep up.
const appLaneBytesPerSecond = 16 << 20

// An appPool leaves transactions with the application, which takes peers' through InsertTx, gives
// its own through ReapTxs, and fills blocks in PrepareProposal. CometBFT's AppMempool makes those
// calls. This adds the network, the history, and a guess at when there is something to propose.
type appPool struct {
	*cmtmempool.AppMempool
	config    Config
	available signal
	// committing is held from before the application's Commit until Update is over.
	committing sync.RWMutex

	mu       sync.Mutex
	history  *history
	peers    map[link.Peer]bool
	accounts accounts
	backlog  backlog
}

func newAppPool(config Config, workers *workers) *appPool {
	p := &appPool{
		AppMempool: cmtmempool.NewAppMempool(config.Settings, config.App,
			cmtmempool.WithAMMetrics(config.Metrics), cmtmempool.WithAMLogger(config.Logger)),
		config: config, available: newSignal(), history: newHistory(config), peers: map[link.Peer]bool{},
		accounts: newAccounts(config.Logger), backlog: newBacklog(minRemembered),
	}
	if config.Network != nil {
		config.Network.Handle(p, link.Txs)
		config.Network.HandleGossip(p.receiveBatch)
	}
	workers.Go(func() {
		for txs := range p.TxStream(workers.ctx) {
			p.news(txs...)
			for len(txs) > 0 && config.Network != nil && config.Settings.Broadcast && workers.ctx.Err() == nil {
				txs = p.spread(txs)
			}
		}
	})
	return p
}

func (p *appPool) news(txs ...types.Tx) {
	keys := keysOf(txs)
	p.mu.Lock()
	p.backlog.add(keys)
	p.mu.Unlock()
	p.available.raise()
}

// spread sends one message's worth of transactions, and returns the rest.
func (p *appPool) spread(txs types.Txs) (rest types.Txs) {
	count := fitting(len(txs), maxBatchBytes, func(i int) int { return len(txs[i]) })
	m := message{kind: kindBatch, final: p.config.Network.ReachesValidators()}
	p.mu.Lock()
	m.stamp = p.history.height
	p.mu.Unlock()
	m.txs = p.uncommitted(txs[:count], 0)
	if len(m.txs) == 0 {
		return txs[count:]
	}
	if len(m.txs[0]) <= maxBatchBytes {
		p.config.Network.Gossip(m.encode())
	} else if len(m.txs[0]) <= p.config.Settings.MaxTxBytes {
		m.kind = kindBodies
		frame := m.encode()
		p.mu.Lock()
		for peer := range p.peers {
			peer.Send(link.Txs, frame)
		}
		p.mu.Unlock()
		time.Sleep(time.Duration(len(frame)) * time.Second / appLaneBytesPerSecond)
	}
	return txs[count:]
}

// uncommitted filters a peer's transactions by its stamp, or with a stamp of zero, this node's own.
func (p *appPool) uncommitted(txs types.Txs, stamp int64) (kept types.Txs) {
	keys := keysOf(txs)
	p.mu.Lock()
	defer p.mu.Unlock()
	for i, tx := range txs {
		if !p.history.barsPeer(keys[i], stamp) {
			kept = append(kept, tx)
		}
	}
	return kept
}

// receiveBatch never forwards: the application decides what to pass on, through ReapTxs.
func (p *appPool) receiveBatch(from link.Peer, data []byte) (forward bool) {
	batch, err := decodeBatch(data)
	if err != nil {
		from.Drop(err)
	} else {
		p.insert(from, batch)
	}
	return false
}

func (p *appPool) insert(from link.Peer, m message) {
	p.committing.RLock()
	defer p.committing.RUnlock()
	p.mu.Lock()
	covered, account := p.history.covers(m.stamp), p.accounts.of(from.ID())
	p.mu.Unlock()
	if !covered {
		return
	}
	for _, tx := range p.uncommitted(m.txs, m.stamp) {
		p.mu.Lock()
		throttled := p.accounts.throttles(account)
		p.mu.Unlock()
		if throttled {
			return
		}
		tx = bytes.Clone(tx)
		err := p.InsertTx(tx)
		if errors.Is(err, cmtmempool.ErrSeenTx) {
			continue // the application was not asked
		}
		p.mu.Lock()
		account.pay(len(tx))
		if err == nil {
			account.reward(len(tx))
		}
		p.mu.Unlock()
		if err == nil {
			p.news(tx)
			p.config.OnPending(types.Txs{tx})
		}
	}
}

func (p *appPool) CheckTx(tx types.Tx, callback func(*abci.ResponseCheckTx), info cmtmempool.TxInfo) error {
	key := tx.Key()
	p.mu.Lock()
	repeat := p.history.barsClient(key)
	p.mu.Unlock()
	if repeat {
		return cmtmempool.ErrSeenTx
	}
	return p.AppMempool.CheckTx(tx, func(response *abci.ResponseCheckTx) {
		if response.Code == abci.CodeTypeOK {
			p.news(tx)
			p.config.OnPending(types.Txs{tx})
		}
		if callback != nil {
			callback(response)
		}
	}, info)
}

func (p *appPool) Update(height int64, txs types.Txs, results []*abci.ExecTxResult,
	_ cmtmempool.PreCheckFunc, _ cmtmempool.PostCheckFunc,
) error {
	keys := keysOf(txs)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.history.add(height, keys, results)
	p.backlog.commit(keys)
	if p.backlog.mayHold {
		p.available.raise()
	}
	return nil
}

func (p *appPool) Pending() bool {
	p.committing.RLock()
	defer p.committing.RUnlock()
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.backlog.mayHold
}

func (p *appPool) Lock()                         { p.committing.Lock() }
func (p *appPool) Unlock()                       { p.committing.Unlock() }
func (p *appPool) TxsAvailable() <-chan struct{} { return p.available }

func (p *appPool) Lookup(types.TxKey) (types.Tx, int64, bool, bool) { return nil, 0, false, false }

// PeerUp implements link.Handler.
func (p *appPool) PeerUp(peer link.Peer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.peers[peer] = true
}

// PeerDown implements link.Handler.
func (p *appPool) PeerDown(peer link.Peer) {
	p.mu.Lock()
	defer p.mu.Unlock()
	delete(p.peers, peer)
}

// FrameLimit implements link.Handler. Bodies come unasked from nodes with limits of their own, so
// it is never below CometBFT's default for a transaction.
func (p *appPool) FrameLimit(link.Peer, link.Lane) int { return frameLimit(p.config) }

// Receive implements link.Handler. It also answers the offers of a peer whose type is flood.
func (p *appPool) Receive(peer link.Peer, _ link.Lane, frame []byte) {
	m, err := decodeMessage(frame)
	switch {
	case err != nil:
		peer.Drop(err)
	case m.kind == kindBodies:
		p.insert(peer, m)
	case m.kind == kindPush:
		p.insert(peer, m)
		peer.Send(link.Txs, acknowledgement())
	case m.kind == kindOffer:
		reply := message{kind: kindWant, wanted: make([]bool, len(m.offered))}
		p.mu.Lock()
		reply.stamp = p.history.height
		for i, item := range m.offered {
			reply.wanted[i] = item.size <= p.config.Settings.MaxTxBytes && !p.history.barsPeer(item.key, m.stamp)
		}
		p.mu.Unlock()
		peer.Send(link.Txs, reply.encode())
	default:
		peer.Drop(errUnasked)
	}
}
