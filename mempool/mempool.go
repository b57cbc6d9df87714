// Package mempool admits transactions, keeps them in the order of their arrival, and spreads them.
//
// It stands in for CometBFT's mempool, with the same settings and errors. It differs in one promise:
// a committed transaction does not come back in from a peer, however late that peer is.
package mempool

import (
	"context"
	"errors"
	"fmt"
	"sync"

	cmtconfig "github.com/cometbft/cometbft/config"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
)

// Config is what a mempool works with.
type Config struct {
	Settings *cmtconfig.MempoolConfig
	App      proxy.AppConnMempool
	// State is the chain's state after the handshake with the application.
	State sm.State

	// The rest may be nil. Without a Network nothing is gossiped.
	Blocks  BlockStore
	Network Network
	Logger  cmtlog.Logger
	Metrics *cmtmempool.Metrics

	// TTL is for the flood type.
	TTL TTL
	// OnPending, if set, is given the transactions that the application has just accepted, from clients and from peers.
	// It must not block.
	OnPending func(txs types.Txs)
}

// A BlockStore has the recent blocks, whose transactions must not come back after a restart.
type BlockStore interface {
	Base() int64
	LoadBlock(height int64) *types.Block
}

// Network is the part of p2p.Network that a mempool uses.
type Network interface {
	Handle(handler link.Handler, lanes ...link.Lane)
	HandleGossip(handler func(from link.Peer, message []byte) (forward bool))
	Gossip(message []byte)
	ReachesValidators() bool
}

// A Mempool is one of the three types that CometBFT's mempool.type names. It implements
// consensus.Mempool. CheckTx returns before the application has answered.
type Mempool struct {
	pool
	workers *workers
}

type pool interface {
	cmtmempool.Mempool
	// Pending says whether there may be something to propose. It waits for a running Update.
	Pending() bool
	// Lookup finds a transaction without waiting for the application. Spread says that the other
	// validators probably have it by now.
	Lookup(key types.TxKey) (tx types.Tx, gasWanted int64, spread, ok bool)
}

// New makes a mempool and registers it with the network, which must not have started.
func New(config Config) (*Mempool, error) {
	if config.Logger == nil {
		config.Logger = cmtlog.NewNopLogger()
	}
	if config.Metrics == nil {
		config.Metrics = cmtmempool.NopMetrics()
	}
	if config.OnPending == nil {
		config.OnPending = func(types.Txs) {}
	}
	if config.TTL.Blocks < 0 || config.TTL.Duration < 0 {
		return nil, errors.New("mempool.ttl-num-blocks and mempool.ttl-duration must not be negative: 0 is no limit")
	}
	if err := config.Settings.ValidateBasic(); err != nil {
		return nil, fmt.Errorf("in the mempool's settings: %w", err)
	}
	if config.Settings.Type == cmtconfig.MempoolTypeApp && config.Settings.CheckTxRetryDelay <= 0 {
		return nil, errors.New("mempool.check_tx_retry_delay must be above zero when mempool.type is app")
	}
	m := &Mempool{workers: &workers{}}
	m.workers.ctx, m.workers.stop = context.WithCancel(context.Background())
	switch config.Settings.Type {
	case cmtconfig.MempoolTypeNop:
		m.pool = &nopPool{}
	case cmtconfig.MempoolTypeApp:
		m.pool = newAppPool(config, m.workers)
	default:
		m.pool = newFloodPool(config, m.workers)
	}
	return m, nil
}

// Close stops the mempool's goroutines. It waits for a call to the application that is under way.
func (m *Mempool) Close() {
	m.workers.stop()
	m.workers.Wait()
}

// workers are the goroutines that last as long as a mempool.
type workers struct {
	sync.WaitGroup
	ctx  context.Context
	stop context.CancelFunc
}

// A signal wakes one goroutine. Signals that it has not seen yet count as one.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// wait returns false if ctx ends first.
func (s signal) wait(ctx context.Context) bool {
	select {
	case <-s:
		return true
	case <-ctx.Done():
		return false
	}
}

// nopPool is for an application that gets its transactions by its own means.
type nopPool struct{ cmtmempool.NopMempool }

func (*nopPool) Pending() bool { return false }

func (*nopPool) Lookup(types.TxKey) (types.Tx, int64, bool, bool) { return nil, 0, false, false }
