// Package enginesim runs real consensus cores, with CometBFT's stores, executor, handshake and
// evidence pool, on a simulated clock, network and disk. A seed fixes a run.
package enginesim

import (
	"container/heap"
	"fmt"
	"io"
	"math/rand/v2"
	"time"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
)

const chainID = "oort-sim"

// The values of acs.first_round.
const (
	byAgreement = "agreement"
	byLeader    = "leader"
)

var firstRounds = []string{byAgreement, byLeader}

var genesisTime = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// A setup describes a network before anything goes wrong.
type setup struct {
	powers    []int64
	fullNodes int
	config    consensus.Config
	params    *types.ConsensusParams
	// A frame takes delay and up to jitter more.
	delay, jitter time.Duration
	rules         appRules

	// bitsPerSecond is each machine's bandwidth, each way, or zero for no limit.
	bitsPerSecond int64
	// reaction is how long a machine takes to act on what arrives.
	reaction time.Duration
	// effort is every machine's.
	effort effort
	// spreading is how long after its arrival a transaction is taken for spread. If it is zero, half of them always are.
	spreading time.Duration
}

func defaultSetup(powers ...int64) setup {
	return setup{
		powers: powers,
		config: consensus.Config{FirstRound: byAgreement, EarlyRounds: 3, Sharing: "auto", Merge: "checked"},
		params: types.DefaultConsensusParams(),
		delay:  10 * time.Millisecond,
	}
}

type world struct {
	setup
	random   *rand.Rand
	trace    io.Writer // may be nil
	genesis  *types.GenesisDoc
	machines []*machine
	archive  *machine // in a random run, an honest one that keeps every block
	network  network
	checker  checker
	verdicts map[[2]string]bool // on signatures

	now    time.Time
	events eventQueue
	serial int
}

func newWorld(seed uint64, s setup, trace io.Writer) *world {
	w := &world{setup: s, random: rand.New(rand.NewPCG(seed, 0)), trace: trace, now: genesisTime}
	w.network.world, w.checker.world = w, w
	w.genesis = &types.GenesisDoc{ChainID: chainID, GenesisTime: genesisTime, InitialHeight: 1, ConsensusParams: s.params}
	for i := range len(s.powers) + s.fullNodes {
		key := ed25519.GenPrivKeyFromSecret(fmt.Appendf(nil, "%d/%d", seed, i))
		w.addMachine(key)
		if i < len(s.powers) {
			w.genesis.Validators = append(w.genesis.Validators, types.GenesisValidator{PubKey: key.PubKey(), Power: s.powers[i]})
		}
	}
	return w
}

func (w *world) startAll() {
	for _, m := range w.machines {
		m.start()
	}
}

func (w *world) honest() (machines []*machine) {
	for _, m := range w.machines {
		if !m.faulty {
			machines = append(machines, m)
		}
	}
	return machines
}

func (w *world) logf(format string, values ...any) {
	if w.trace != nil {
		fmt.Fprintf(w.trace, "%10.4fs  %s\n", w.now.Sub(genesisTime).Seconds(), fmt.Sprintf(format, values...))
	}
}

// upTo draws a duration from 0 to limit.
func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(limit) + 1))
}

func (w *world) oneIn(n int) bool { return w.random.IntN(n) == 0 }

func pick[T any](w *world, choices ...T) T { return choices[w.random.IntN(len(choices))] }

func (w *world) after(wait time.Duration, do func()) { w.at(w.now.Add(wait), do) }

func (w *world) at(when time.Time, do func()) {
	w.serial++
	heap.Push(&w.events, event{when, w.serial, do})
}

// runUntil runs until done, a violation, or the end of limit. It says whether done came true.
func (w *world) runUntil(limit time.Duration, done func() bool) bool {
	end := w.now.Add(limit)
	for w.checker.violation == nil && !done() {
		if len(w.events) == 0 || w.events[0].when.After(end) {
			w.now = end
			return false
		}
		next, _ := heap.Pop(&w.events).(event)
		if next.when.After(w.now) {
			w.now = next.when
		}
		next.do()
	}
	return w.checker.violation == nil
}

func (w *world) runFor(span time.Duration) { w.runUntil(span, func() bool { return false }) }

// close ends the few goroutines that CometBFT's application connections start.
func (w *world) close() {
	for _, m := range w.machines {
		m.halt()
	}
}

type event struct {
	when   time.Time
	serial int
	do     func()
}

type eventQueue []event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }

func (q eventQueue) Less(i, j int) bool {
	if q[i].when.Equal(q[j].when) {
		return q[i].serial < q[j].serial
	}
	return q[i].when.Before(q[j].when)
}

func (q *eventQueue) Push(e any) { *q = append(*q, e.(event)) }

func (q *eventQueue) Pop() any {
	last := (*q)[len(*q)-1]
	(*q)[len(*q)-1] = event{}
	*q = (*q)[:len(*q)-1]
	return last
}
