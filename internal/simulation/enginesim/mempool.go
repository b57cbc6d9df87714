package enginesim

import (
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/message"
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
	order   []*pending
	txs     map[types.TxKey]*pending
	added   uint64
}

type pending struct {
	tx      types.Tx
	key     types.TxKey
	serial  uint64
	arrived time.Time
	sender  []byte
	gone    bool
}

func newPool(m *machine) *pool { return &pool{machine: m, txs: map[types.TxKey]*pending{}} }

func (p *pool) Lock()   { p.mutex.Lock() }
func (p *pool) Unlock() { p.mutex.Unlock() }

func (p *pool) add(key types.TxKey, tx types.Tx) {
	p.Lock()
	defer p.Unlock()
	if p.txs[key] == nil {
		p.added++
		p.txs[key] = &pending{tx: tx, key: key, serial: p.added, arrived: p.machine.world.now}
		p.order = append(p.order, p.txs[key])
	}
}

func (p *pool) Arrivals(after uint64, each func(key types.TxKey, size int, gasWanted int64)) uint64 {
	p.Lock()
	defer p.Unlock()
	from := len(p.order)
	for from > 0 && p.order[from-1].serial > after {
		from--
	}
	for _, held := range p.order[from:] {
		each(held.key, len(held.tx), txGas)
	}
	return p.added
}

func (p *pool) blame(key types.TxKey, sender []byte) {
	p.Lock()
	defer p.Unlock()
	if held := p.txs[key]; held != nil {
		held.sender = sender
	}
}

func (p *pool) Sender(key types.TxKey) []byte {
	p.Lock()
	defer p.Unlock()
	if held := p.txs[key]; held != nil {
		return held.sender
	}
	return nil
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

// Lookup as a rule calls half of the transactions spread, so that both ways of getting a body are used.
func (p *pool) Lookup(key types.TxKey) (tx types.Tx, gasWanted int64, spread, ok bool) {
	p.Lock()
	defer p.Unlock()
	p.lookups++
	if a := p.machine.adversary; a != nil && a.junk[key] != nil {
		return a.junk[key], txGas, false, true
	}
	held, w := p.txs[key], p.machine.world
	if held == nil {
		return nil, 0, false, false
	}
	gasWanted = txGas
	if a := p.machine.adversary; a != nil && a.tricks&overstating != 0 {
		gasWanted = max(txGas, a.world.params.Block.MaxGas-4*txGas)
	}
	spread = key[0]%2 == 0
	if w.spreading > 0 {
		spread = w.now.Sub(held.arrived) >= w.spreading
	}
	return held.tx, gasWanted, spread, true
}

func (p *pool) ReapMaxBytesMaxGas(maxBytes, maxGas int64) (txs types.Txs) {
	p.Lock()
	defer p.Unlock()
	var bytes, gas int64
	for _, held := range p.order {
		bytes, gas = bytes+message.SizeInBlock(len(held.tx)), gas+txGas
		if (maxBytes >= 0 && bytes > maxBytes) || (maxGas >= 0 && gas > maxGas) {
			break
		}
		txs = append(txs, held.tx)
	}
	return txs
}

func (p *pool) Update(_ int64, txs types.Txs, _ []*abci.ExecTxResult, _ mempool.PreCheckFunc, _ mempool.PostCheckFunc) error {
	for _, tx := range txs {
		if held := p.txs[tx.Key()]; held != nil {
			held.gone = true
			delete(p.txs, held.key)
		}
	}
	p.order = slices.DeleteFunc(p.order, func(held *pending) bool { return held.gone })
	return nil
}
