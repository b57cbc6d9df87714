package chaintest

import (
	"context"
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/message"
)

// A Pool holds its transactions, which must be set before any goroutine uses it, whatever is committed.
type Pool struct {
	mempool.NopMempool
	Txs types.Txs
}

// Pending implements consensus.Mempool.
func (p *Pool) Pending() bool { return len(p.Txs) > 0 }

// Size implements consensus.Mempool.
func (p *Pool) Size() int { return len(p.Txs) }

// Lookup takes every transaction for spread.
func (p *Pool) Lookup(key types.TxKey) (tx types.Tx, gasWanted int64, spread, ok bool) {
	at := p.Txs.IndexByHash(key[:])
	if at < 0 {
		return nil, 0, false, false
	}
	return p.Txs[at], 1, true, true
}

// ReapMaxBytesMaxGas ignores gas.
func (p *Pool) ReapMaxBytesMaxGas(maxBytes, _ int64) types.Txs {
	txs := p.Txs
	for maxBytes >= 0 && types.ComputeProtoSizeForTxs(txs) > maxBytes {
		txs = txs[:len(txs)-1]
	}
	return txs
}

// An App proposes and accepts anything, unless its functions say otherwise.
type App struct {
	abci.BaseApplication
	// These may be nil.
	Prepare  func(request *abci.RequestPrepareProposal) [][]byte
	Rejects  func(txs [][]byte) bool
	Finalize func()

	// Processed has the hash of each block that ProcessProposal was shown.
	Processed [][]byte
}

// PrepareProposal implements abci.Application.
func (a *App) PrepareProposal(_ context.Context, request *abci.RequestPrepareProposal) (
	*abci.ResponsePrepareProposal, error,
) {
	if a.Prepare == nil {
		return &abci.ResponsePrepareProposal{Txs: request.Txs}, nil
	}
	return &abci.ResponsePrepareProposal{Txs: a.Prepare(request)}, nil
}

// ProcessProposal implements abci.Application.
func (a *App) ProcessProposal(_ context.Context, request *abci.RequestProcessProposal) (
	*abci.ResponseProcessProposal, error,
) {
	a.Processed = append(a.Processed, request.Hash)
	if a.Rejects != nil && a.Rejects(request.Txs) {
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
	}
	return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_ACCEPT}, nil
}

// FinalizeBlock implements abci.Application.
func (a *App) FinalizeBlock(ctx context.Context, request *abci.RequestFinalizeBlock) (
	*abci.ResponseFinalizeBlock, error,
) {
	if a.Finalize != nil {
		a.Finalize()
	}
	return a.BaseApplication.FinalizeBlock(ctx, request)
}

// A Link keeps what it is sent. Any goroutine may use it.
type Link struct {
	// Address is the one that it has proved, or nil.
	Address []byte

	mutex   sync.Mutex
	sent    []message.Message
	dropped error
}

// Link leads to a validator.
func (c *Chain) Link(validator int) *Link {
	return &Link{Address: c.Keys[validator].PubKey().Address()}
}

// ID implements link.Peer.
func (l *Link) ID() string { return "peer" }

// Validator implements link.Peer.
func (l *Link) Validator() []byte { return l.Address }

// Send implements link.Peer.
func (l *Link) Send(_ link.Lane, frame []byte) {
	decoded, err := message.Decode(frame)
	if err != nil {
		panic(err)
	}
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.sent = append(l.sent, decoded)
}

// Drop implements link.Peer.
func (l *Link) Drop(reason error) {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	l.dropped = reason
}

// Dropped is why the link was, or nil.
func (l *Link) Dropped() error {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	return l.dropped
}

// Take returns what has been sent since the last call.
func (l *Link) Take() []message.Message {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	sent := l.sent
	l.sent = nil
	return sent
}

// TakeItems is Take for the items of batches.
func (l *Link) TakeItems() (items []message.Item) {
	for _, sent := range l.Take() {
		batch, _ := sent.(message.Batch)
		items = slices.Concat(items, batch.Items)
	}
	return items
}
