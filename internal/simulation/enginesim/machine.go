package enginesim

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	cmtconsensus "github.com/cometbft/cometbft/consensus"
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/evidence"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/store"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
	"github.com/oortbft/oort/internal/database"
)

// A machine is a node's disk, and the process that runs on it from time to time.
type machine struct {
	world     *world
	id        int
	key       crypto.PrivKey
	address   types.Address
	config    consensus.Config
	skew      time.Duration // of its clock
	faulty    bool          // exempt from the checks
	adversary *adversary
	synced    bool // whether it has used state sync
	// forgotten is the highest height at which it may have spoken with a log that it has lost.
	forgotten int64

	cost             cost
	timed            bool
	uplink, downlink pipe
	effort           effort
	busyUntil        time.Time

	disk *disk
	// standbyLog is that of the validator's other node, and oldLog a backup of this one's.
	log, standbyLog *logFile
	oldLog          []byte
	databases       [4]*memoryDB
	signer          *signer
	app             *app

	*process // nil while it is down
}

// The databases of a machine.
const (
	blockDB = iota
	stateDB
	evidenceDB
	recordsDB
)

type process struct {
	core     *consensus.Core
	conns    proxy.AppConns
	states   sm.Store
	blocks   *store.BlockStore
	evidence *evidence.Pool
	mempool  *pool
	wakeAt   time.Time // of the earliest call of Advance that is scheduled
}

func (w *world) addMachine(key crypto.PrivKey) *machine {
	m := &machine{world: w, id: len(w.machines), key: key, address: key.PubKey().Address(), config: w.config, disk: &disk{}}
	m.log, m.standbyLog = m.newLog(), m.newLog()
	m.signer, m.app, m.effort = &signer{machine: m}, &app{machine: m}, w.effort
	m.wipeDatabases()
	w.machines = append(w.machines, m)
	return m
}

func (m *machine) newLog() *logFile {
	return &logFile{disk: m.disk, synced: func() { m.spend(m.effort.sync) }}
}

func (m *machine) wipeDatabases() {
	for i := range m.databases {
		m.databases[i] = newDatabase(m.disk)
	}
}

func (m *machine) String() string { return fmt.Sprintf("node%d", m.id) }

func (m *machine) up() bool { return m.process != nil }

// height is the last block that a running machine has stored.
func (m *machine) height() int64 {
	if !m.up() {
		return 0
	}
	return m.core.Status().Height - 1
}

func (m *machine) stateStore() sm.Store { return database.StateStore(m.databases[stateDB], false) }

func (m *machine) start() {
	if m.up() {
		return
	}
	*m.disk = disk{}
	m.world.logf("%v starts", m)
	if err := m.boot(); err != nil {
		m.world.checker.blame(m, "cannot start: %v", err)
		m.halt()
		return
	}
	m.world.checker.restarted(m)
	m.world.network.connectAll(m)
	m.wake(m.world.now)
}

func (m *machine) boot() error {
	w := m.world
	p := &process{
		conns:   proxy.NewAppConns(proxy.NewLocalClientCreator(m.app), proxy.NopMetrics()),
		states:  m.stateStore(),
		blocks:  store.NewBlockStore(m.databases[blockDB]),
		mempool: newPool(m),
	}
	m.process = p
	if err := p.conns.Start(); err != nil {
		return err
	}
	state, err := p.states.LoadFromDBOrGenesisDoc(w.genesis)
	if err != nil {
		return err
	}
	m.app.shown = nil // the handshake executes a stored block without showing it first
	if err := cmtconsensus.NewHandshaker(p.states, state, p.blocks, w.genesis).Handshake(p.conns); err != nil {
		return err
	}
	state, err = p.states.Load()
	if err != nil {
		return err
	}
	p.evidence, err = evidence.NewPool(m.databases[evidenceDB], p.states, p.blocks)
	if err != nil {
		return err
	}
	var signedHeight int64
	if m.signer.remote == nil {
		signedHeight = m.signer.last.Height
	}
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[:], w.random.Uint64())
	p.core, err = consensus.NewCore(m.config, consensus.Parts{
		State: state, StateStore: p.states, BlockStore: p.blocks, Records: m.databases[recordsDB], Log: m.log,
		App: p.conns.Consensus(), Mempool: p.mempool, Evidence: p.evidence, Signer: m.signer, Logger: logger{machine: m},
		SignedHeight: signedHeight, Verifier: m.verify,
		Hooks: consensus.Hooks{
			Committed:  func(block *types.Block, decision consensus.Decision) { w.checker.committed(m, block, decision) },
			Misbehaved: func(validator types.Address, kind string) { w.checker.accused(m, validator, kind) },
		},
	}, func() time.Time { return m.clock().Add(m.skew) }, rand.NewChaCha8(seed))
	return err
}

// wake has Advance called no later than when. Events of one instant share a call.
func (m *machine) wake(when time.Time) {
	p := m.process
	if when.Before(m.busyUntil) {
		when = m.busyUntil
	}
	if p == nil || (!p.wakeAt.IsZero() && !p.wakeAt.After(when)) {
		return
	}
	p.wakeAt = when
	m.world.at(when, func() {
		if m.process == p && p.wakeAt.Equal(when) {
			p.wakeAt = time.Time{}
			m.advance()
		}
	})
}

func (m *machine) advance() {
	w := m.world
	var wake time.Time
	var err error
	m.work(func() { wake, err = m.core.Advance() })
	switch {
	case err != nil && !m.disk.failing:
		w.checker.blame(m, "stopped: %v", err)
		m.halt()
	case err != nil && !m.disk.dead() && !strings.Contains(err.Error(), m.disk.failure.Error()):
		w.checker.blame(m, "hid the cause of its failure: %v", err)
	case err != nil || m.disk.dead():
		w.logf("%v stops: %v", m, err)
		w.checker.stats.DiskFailures++
		m.crash()
		w.after(w.upTo(20*w.delay), m.start)
	case !wake.IsZero():
		m.wake(wake.Add(-m.skew))
	}
}

// halt ends the process and keeps all that it wrote.
func (m *machine) halt() {
	if p := m.process; p != nil {
		m.process = nil
		m.world.network.disconnectAll(m)
		_ = p.conns.Stop() // local connections have nothing to fail
	}
}

// crash ends the process and loses some of what it had not synced.
func (m *machine) crash() {
	if !m.up() {
		return
	}
	m.world.logf("%v crashes", m)
	m.world.checker.stats.Crashes++
	m.halt()
	m.log.crash(m.world.random)
	for _, db := range m.databases {
		db.crash(m.world.random)
	}
}

// loseLog deletes the log of a machine that is down.
func (m *machine) loseLog() {
	m.world.logf("%v loses its log", m)
	m.log.replace(nil)
	m.forget()
}

// restoreLog gives a machine that is down its backup of the log.
func (m *machine) restoreLog() {
	m.world.logf("%v gets an old log", m)
	m.log.replace(slices.Clone(m.oldLog))
	m.forget()
}

// failOver turns a machine that is down into its validator's other node, which has the same blocks and signer.
func (m *machine) failOver() {
	m.world.logf("%v fails over", m)
	m.log, m.standbyLog = m.standbyLog, m.log
	m.forget()
}

func (m *machine) forget() {
	m.forgotten = max(m.forgotten, m.signer.last.Height, int64(len(m.world.checker.chain))+1)
}

// submit puts a transaction in a running machine's mempool, unless the chain has it.
func (m *machine) submit(tx types.Tx) { m.submitAll(types.Txs{tx}, []types.TxKey{tx.Key()}) }

func (m *machine) submitAll(txs types.Txs, keys []types.TxKey) {
	for i, key := range keys {
		if m.up() && m.world.checker.txHeights[key] == 0 {
			m.mempool.add(key, txs[i])
			m.wake(m.world.now.Add(m.world.reaction))
		}
	}
}

func keysOf(txs types.Txs) []types.TxKey {
	keys := make([]types.TxKey, len(txs))
	for i, tx := range txs {
		keys[i] = tx.Key()
	}
	return keys
}
