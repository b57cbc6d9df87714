package enginesim

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"
)

const (
	faultsPerRun = 24
	// Once faults stop, every honest machine must get each next block within recoveryDelays of the network's
	// longest message delays. With the shortest delays, the engine's fixed pauses are most of that.
	recoveryDelays = 1000
	// recoveryBlocks is how many it may take to get through the backlog, at two transactions each.
	recoveryBlocks = 100
)

// Run plays the network, faults and load that a seed stands for, and returns the first violation.
// If trace is not nil, it gets every fault and log line.
func Run(seed uint64, trace io.Writer) (Stats, error) {
	w := newWorld(seed, randomSetup(rand.New(rand.NewPCG(seed, 1))), trace)
	defer w.close()
	w.logf("powers %v, %d full nodes, round 0 by %s, %d early rounds, delay %v + %v, extensions from height %d",
		w.powers, w.fullNodes, w.config.FirstRound, w.config.EarlyRounds, w.delay, w.jitter, w.params.ABCI.VoteExtensionsEnableHeight)
	w.chooseFaulty()
	chaos := newChaos(w)
	w.startAll()
	for range faultsPerRun {
		w.load()
		w.after(w.upTo(12*w.delay), w.load)
		chaos.strike()
		w.runFor(w.upTo(pick[time.Duration](w, 4, 24) * (w.delay + w.jitter/2)))
	}
	w.logf("faults stop")
	w.heal()
	w.expectProgress()
	if err := w.checker.violation; err != nil {
		return w.checker.stats, fmt.Errorf("seed %d: %w", seed, err)
	}
	return w.checker.stats, nil
}

func randomSetup(random *rand.Rand) setup {
	chance := func(n int) bool { return random.IntN(n) == 0 }
	sizes := []int{1, 2, 3, 4, 4, 4, 4, 4, 4, 4, 4, 4, 4, 5, 6, 7}
	s := defaultSetup(slices.Repeat([]int64{1}, sizes[random.IntN(len(sizes))])...)
	if chance(4) {
		for i := range s.powers {
			s.powers[i] += random.Int64N(3)
		}
	}
	s.jitter = []time.Duration{0, s.delay / 5, s.delay, 8 * s.delay}[random.IntN(4)]
	s.config.EarlyRounds = []int{0, 1, 3, 3, 3, 3, 3, 3}[random.IntN(8)]
	s.config.CreateEmptyBlocks = chance(2)
	s.rules.specialFirst = chance(6)
	s.config.Merge = []string{"checked", "checked", "checked", "checked", "never", "always"}[random.IntN(6)]
	if chance(3) {
		s.rules.habits = habit(random.Uint64()) & allHabits
	}
	if chance(4) {
		s.params.Evidence.MaxBytes = 1500
		s.rules.limits = map[int64]blockLimits{
			1 + random.Int64N(4): {MaxBytes: 40_000, MaxGas: 2 * txGas},
			3 + random.Int64N(6): {MaxBytes: -1, MaxGas: -1},
		}
	}
	if chance(4) {
		s.params.ABCI.VoteExtensionsEnableHeight = 1 + random.Int64N(3)
	}
	if chance(3) {
		s.params.Evidence.MaxAgeNumBlocks, s.params.Evidence.MaxAgeDuration = 2, time.Millisecond
	}
	if chance(4) {
		s.params.Block.MaxGas = 3 * txGas
	}
	if chance(3) {
		s.fullNodes = 1
		if chance(2) { // it becomes a validator, and may cease to be one
			joins := 1 + random.Int64N(3)
			s.rules.updates = map[int64]powerUpdate{joins: {len(s.powers), 1}, joins + 1 + random.Int64N(8): {len(s.powers), 0}}
		}
	}
	if chance(2) {
		s.config.SpareBytes = 1 // sketches, as in a large network
	}
	s.config.Sharing = []string{"auto", "hash", "keyed"}[random.IntN(3)]
	s.config.FirstRound = firstRounds[random.IntN(len(firstRounds))]
	s.rules.trustsMempool = chance(2)
	return s
}

// chooseFaulty corrupts validators that together hold no more than the faulty may.
func (w *world) chooseFaulty() {
	var total int64
	for _, power := range w.powers {
		total += power
	}
	budget := (total - 1) / 3
	for _, m := range w.machines {
		m.skew = pick(w, 0, 0, w.upTo(2*maxSkew)-maxSkew)
	}
	for _, i := range w.random.Perm(len(w.powers)) {
		m := w.machines[i]
		if w.powers[i] > budget || w.oneIn(4) {
			continue
		}
		budget -= w.powers[i]
		switch m.faulty = true; w.random.IntN(6) {
		case 0:
			w.logf("%v has a twin", m)
			w.addMachine(m.key).faulty = true
		case 1:
			w.logf("%v is faulty: it may lose its log, and stays down in the end", m)
		default:
			tricks := allTricks
			for range pick(w, 2, 3) { // so that it knows a quarter of them, or an eighth
				tricks &= trick(w.random.Uint64())
			}
			w.logf("%v is Byzantine, with tricks %b", m, tricks)
			w.corrupt(m, tricks, pick(w, 1, 2, 5))
		}
	}
}

// load gives new transactions to some machines, each at its own time.
func (w *world) load() {
	for range w.random.IntN(3) {
		tx := types.Tx(fmt.Sprintf("tx %x", w.random.Uint64()))
		for _, m := range w.machines {
			if w.oneIn(2) {
				w.after(w.upTo(2*w.delay), func() { m.submit(tx) })
			}
		}
	}
}

// heal ends every fault but the faulty validators, which go on with their tricks or fall silent.
func (w *world) heal() {
	w.rules.habits &^= dropping // what it drops could fill every reap
	w.network.slowness = nil
	w.network.block(nil)
	for _, m := range w.machines {
		m.disk.writesLeft, m.app.moodyUntil, m.signer.failure = 0, time.Time{}, sound
		if m.app.extendsBadly() {
			m.app.garbledUntil = w.now
		}
		if m.adversary != nil {
			m.adversary.tricks &^= sowing // it is load, of which the smallest blocks could not hold all
		}
		if m.disk.failing {
			m.crash()
		}
		m.start()
	}
	twins := len(w.machines) > len(w.powers)+w.fullNodes
	w.network.block(func(from, to *machine) bool {
		return !twins && ((from.faulty && from.adversary == nil) || (to.faulty && to.adversary == nil))
	})
}

// expectProgress checks that two more transactions commit, one after the other, on every honest machine.
func (w *world) expectProgress() {
	honest := w.honest()
	lowest := func() int64 {
		return slices.MinFunc(honest, func(a, b *machine) int { return cmp.Compare(a.height(), b.height()) }).height()
	}
	for range 2 {
		tx := types.Tx(fmt.Sprintf("after %x", w.random.Uint64()))
		for _, m := range honest {
			m.submit(tx)
		}
		key, last := tx.Key(), len(w.checker.chain)+recoveryBlocks
		for w.checker.txHeights[key] == 0 || lowest() < w.checker.txHeights[key] {
			if w.checker.txHeights[key] == 0 && len(w.checker.chain) > last {
				w.checker.fail("a transaction is in none of %d blocks", recoveryBlocks)
			}
			start, from, delay := w.now, lowest(), w.delay+w.jitter
			if !w.runUntil(recoveryDelays*delay, func() bool { return lowest() > from }) {
				w.explainHalt()
				return
			}
			w.checker.stats.Recovery = max(w.checker.stats.Recovery, int(w.now.Sub(start)/delay))
		}
	}
}

func (w *world) explainHalt() {
	if w.checker.violation != nil {
		return
	}
	if w.silenced() {
		w.checker.stats.Silenced++
		return
	}
	for _, m := range w.honest() {
		if m.up() {
			status := m.core.Status()
			status.Votes = nil
			w.logf("%v: %+v", m, status)
		}
	}
	w.checker.fail("no progress in %d message delays after height %d", recoveryDelays, len(w.checker.chain))
}

// silenced says whether too much power is faulty, or has lost its log of the height in progress after precommitting there.
func (w *world) silenced() bool {
	height := int64(len(w.checker.chain)) + 1
	at := slices.IndexFunc(w.machines, func(m *machine) bool { return m.height() == height-1 && m.up() })
	if at < 0 {
		return false
	}
	validators := must(w.machines[at].states.LoadValidators(height))
	var lost int64
	for _, validator := range validators.Validators {
		if slices.ContainsFunc(w.machines, func(m *machine) bool {
			return bytes.Equal(m.address, validator.Address) && (m.faulty || (m.forgotten >= height && m.signer.nextRound(height) > 0))
		}) {
			lost += validator.VotingPower
		}
	}
	return 3*lost >= validators.TotalVotingPower()
}
