package enginesim

import (
	"slices"
	"sync"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"
)

// txGas is what every simulated transaction wants.
const txGas = 10

// A pool is a mempool that admits anything. The executor updates it from a goroutine of its own
// with the lock held, so taking the lock everywhere keeps runs repeatable.
type pool struct {
	mempool.NopMempool
	machine *machine
	lookups int
	mutex   sync.Mutex
	order   []types.TxKey
	txs     map[types.TxKey]types.Tx
}

func newPool(m *machine) *pool { return &pool{machine: m, txs: map[types.TxKey]types.Tx{}} }

func (p *pool) Lock()   { p.mutex.Lock() }
func (p *pool) Unlock() { p.mutex.Unlock() }

func (p *pool) add(tx types.Tx) {
	p.Lock()
	defer p.Unlock()
	if key := tx.Key(); p.txs[key] == nil {
		p.order, p.txs[key] = append(p.order, key), tx
	}
}

func (p *pool) Pending() bool {
	p.Lock()
	defer p.Unlock()
	return len(p.order) > 0
}

func (p *pool) Size() int {
	p.Lock()
	defer p.Unlock()
	return len(p.order)
}

// Lookup calls half of the transactions spread, so that both ways of getting a body are used.
func (p *pool) Lookup(key types.TxKey) (tx types.Tx, gasWanted int64, spread, ok bool) {
	p.Lock()
	defer p.Unlock()
	p.lookups++
	if a := p.machine.adversary; a != nil && a.junk[key] != nil {
		return a.junk[key], txGas, false, true
	}
	if tx, ok = p.txs[key]; !ok {
		return nil, 0, false, false
	}
	gasWanted = txGas
	if a := p.machine.adversary; a != nil && a.tricks&overstating != 0 {
		gasWanted = max(txGas, a.world.params.Block.MaxGas-4*txGas)
	}
	return tx, gasWanted, key[0]%2 == 0, true
}

func (p *pool) ReapMaxBytesMaxGas(maxBytes, maxGas int64) (txs types.Txs) {
	p.Lock()
	defer p.Unlock()
	var bytes, gas int64
	for _, key := range p.order {
		bytes, gas = bytes+types.ComputeProtoSizeForTxs([]types.Tx{p.txs[key]}), gas+txGas
		if (maxBytes >= 0 && bytes > maxBytes) || (maxGas >= 0 && gas > maxGas) {
			break
		}
		txs = append(txs, p.txs[key])
	}
	return txs
}

func (p *pool) Update(_ int64, txs types.Txs, _ []*abci.ExecTxResult, _ mempool.PreCheckFunc, _ mempool.PostCheckFunc) error {
	for _, tx := range txs {
		delete(p.txs, tx.Key())
	}
	p.order = slices.DeleteFunc(p.order, func(key types.TxKey) bool { return p.txs[key] == nil })
	return nil
}
