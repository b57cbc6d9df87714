package mempool

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	abcicli "github.com/cometbft/cometbft/abci/client"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	cmtmempool "github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/link"
)

var _ consensus.Mempool = (*Mempool)(nil)

func eventually(t testing.TB, what string, condition func() bool) {
	t.Helper()
	require.Eventually(t, condition, 40*time.Second, time.Millisecond, "waiting until %s", what)
}

// ledger is an application with one account. "step N" is valid only after step N-1, "gas N" wants
// that much, "bad" is never valid, and all else always is, even if it has been committed.
type ledger struct {
	abci.BaseApplication
	mu                          sync.Mutex
	committed, checked, refused int
	// inserted and toReap are the application's own mempool.
	inserted, toReap [][]byte
}

func step(n int) types.Tx { return fmt.Appendf(nil, "step %d", n) }

func numberIn(tx []byte, prefix string) (n int, found bool) {
	tx = tx[:min(len(tx), 32)]
	if strings.HasPrefix(string(tx), prefix) {
		_, err := fmt.Sscan(string(tx[len(prefix):]), &n)
		return n, err == nil
	}
	return 0, false
}

func (l *ledger) CheckTx(_ context.Context, request *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	n, isStep := numberIn(request.Tx, "step ")
	if _, isBad := numberIn(request.Tx, "bad "); isBad || (isStep && n != l.checked) {
		l.refused++
		return &abci.ResponseCheckTx{Code: 7}, nil
	}
	if isStep {
		l.checked++
	}
	gas, _ := numberIn(request.Tx, "gas ")
	return &abci.ResponseCheckTx{GasWanted: int64(gas)}, nil
}

func (l *ledger) refusals() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.refused
}

func (l *ledger) InsertTx(_ context.Context, request *abci.RequestInsertTx) (*abci.ResponseInsertTx, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.inserted = append(l.inserted, request.Tx)
	if _, isBad := numberIn(request.Tx, "bad "); isBad {
		return &abci.ResponseInsertTx{Code: 7}, nil
	}
	return &abci.ResponseInsertTx{}, nil
}

func (l *ledger) ReapTxs(context.Context, *abci.RequestReapTxs) (*abci.ResponseReapTxs, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	txs := l.toReap
	l.toReap = nil
	return &abci.ResponseReapTxs{Txs: txs}, nil
}

type testPool struct {
	*Mempool
	t      testing.TB
	app    *ledger
	height int64
}

func newPool(t testing.TB, changes ...func(*Config)) *testPool {
	app := &ledger{}
	validators, _ := types.RandValidatorSet(1, 1)
	config := Config{
		Settings: cmtconfig.DefaultMempoolConfig(),
		App:      proxy.NewAppConnMempool(abcicli.NewLocalClient(nil, app), proxy.NopMetrics()),
		State:    sm.State{InitialHeight: 1, ConsensusParams: *types.DefaultConsensusParams(), Validators: validators},
	}
	for _, change := range changes {
		change(&config)
	}
	pool, err := New(config)
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	return &testPool{Mempool: pool, t: t, app: app, height: config.State.LastBlockHeight}
}

func (p *testPool) flood() *floodPool { return p.pool.(*floodPool) }

// send is a client that waits for the answer.
func (p *testPool) send(tx types.Tx) (*abci.ResponseCheckTx, error) {
	answer := make(chan *abci.ResponseCheckTx, 1)
	if err := p.CheckTx(tx, func(response *abci.ResponseCheckTx) { answer <- response }, cmtmempool.TxInfo{}); err != nil {
		return nil, err
	}
	return <-answer, nil
}

func (p *testPool) accept(txs ...types.Tx) {
	p.t.Helper()
	for _, tx := range txs {
		response, err := p.send(tx)
		require.NoError(p.t, err)
		require.Zero(p.t, response.Code)
	}
}

func (p *testPool) commit(txs ...types.Tx) { p.commitWithCode(abci.CodeTypeOK, txs...) }

func (p *testPool) commitWithCode(code uint32, txs ...types.Tx) {
	p.Lock()
	defer p.Unlock()
	p.update(code, txs)
}

// update does what the executor does while it holds the lock.
func (p *testPool) update(code uint32, txs types.Txs) {
	require.NoError(p.t, p.FlushAppConn())
	results := make([]*abci.ExecTxResult, len(txs))
	p.app.mu.Lock()
	for i, tx := range txs {
		results[i] = &abci.ExecTxResult{Code: code}
		if n, isStep := numberIn(tx, "step "); isStep {
			p.app.committed = n + 1
		}
	}
	p.app.checked = p.app.committed
	p.app.mu.Unlock()
	p.height++
	require.NoError(p.t, p.Update(p.height, txs, results, nil, nil))
}

func (p *testPool) holds(tx types.Tx) bool {
	_, _, _, found := p.Lookup(tx.Key())
	return found
}

func numbered(prefix string, count int) (txs types.Txs) {
	for i := range count {
		txs = append(txs, fmt.Appendf(nil, "%s %d", prefix, i))
	}
	return txs
}

// A stubNetwork is both a network and its one peer, whose messages the test writes.
type stubNetwork struct {
	handler link.Handler
	gossip  func(link.Peer, []byte) bool
	sent    chan []byte
	dropped atomic.Pointer[error]
}

func newStubNetwork() *stubNetwork { return &stubNetwork{sent: make(chan []byte, 1024)} }

func (n *stubNetwork) attach(c *Config)                            { c.Network = n }
func (n *stubNetwork) Handle(h link.Handler, _ ...link.Lane)       { n.handler = h }
func (n *stubNetwork) HandleGossip(h func(link.Peer, []byte) bool) { n.gossip = h }
func (n *stubNetwork) Gossip([]byte)                               {}
func (n *stubNetwork) ReachesValidators() bool                     { return true }
func (n *stubNetwork) ID() string                                  { return "stub" }
func (n *stubNetwork) Validator() []byte                           { return nil }
func (n *stubNetwork) Send(_ link.Lane, frame []byte)              { n.sent <- frame }
func (n *stubNetwork) Drop(reason error)                           { n.dropped.Store(&reason) }

// batch gossips transactions, and says whether they are forwarded.
func (n *stubNetwork) batch(stamp int64, txs ...types.Tx) bool {
	return n.gossip(n, message{kind: kindBatch, stamp: stamp, txs: txs}.encode())
}

// offer returns which of the transactions the pool wants from a peer that is up.
func (n *stubNetwork) offer(t *testing.T, items ...offered) []bool {
	n.handler.Receive(n, link.Txs, message{kind: kindOffer, offered: items}.encode())
	reply, err := decodeMessage(<-n.sent)
	require.NoError(t, err)
	return reply.wanted
}
