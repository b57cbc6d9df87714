// Package bench measures Oort beside CometBFT: the same application, transactions, links and load.
package bench

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/internal/outage"
)

// A Measure is what a case finds out.
type Measure string

// The measures.
const (
	Latency    Measure = "latency"    // of broadcast_tx_commit at random arrivals
	Throughput Measure = "throughput" // the best that is sustained
	BlockRate  Measure = "blocks"     // of an Oort network that always has a transaction waiting
	ByMempool  Measure = "mempool"    // CPU a transaction, with ten times the backlog
	ByChain    Measure = "chain"      // CPU a transaction, on ten times the chain
	Delays     Measure = "delays"     // the time between blocks, in link delays
	Shares     Measure = "shares"     // each validator's, of the commits and of its turns to lead
)

// A Case is a network and what to measure on it.
type Case struct {
	Name       string   `json:"name"`
	Title      string   `json:"title"`
	Measure    Measure  `json:"measure"`
	Contenders []string `json:"contenders"`

	validators, down            int
	delay, jitter               time.Duration
	world                       bool // the delays are the world layout's, and the last validators are those down
	skewed                      bool // power is in proportion to 1/(rank+2), from rank 0
	backlog                     int  // of a throughput case; zero is whichever does best
	txSize                      int  // zero is usualTxSize
	uploadMbit                  int  // of each node; zero is no limit
	sleeping                    bool // the application is the sleeping one
	noIndex                     bool
	slowOne                     time.Duration // the delay on the links of one validator
	outage                      outage.Kind
	oortSettings, cometSettings []string
	// stretch multiplies the time of a case whose blocks are few.
	stretch int
	targets []target
}

const (
	usualTxSize = 256
	wide        = 50 * time.Millisecond
	// sameSpeed is what two minutes of one run may differ by, by chance.
	sameSpeed = 1.1
)

// Cases lists every case, in the order in which they run. Each has the contenders that its targets and the
// README's table need.
func Cases() []Case {
	return slices.Concat(latencyCases(), outageCases(), shareCases(), throughputCases(), oortCases())
}

// named completes a case. Its contenders are those of its targets, and those that are only shown.
func (c Case) named(measure Measure, name, title string, shown ...string) Case {
	c.Measure, c.Name, c.Title = measure, name, fmt.Sprintf("n=%d, %s", c.validators, title)
	for _, contender := range contenders {
		needs := func(t target) bool { return t.of == contender || t.peer == contender }
		if slices.Contains(shown, contender) || slices.ContainsFunc(c.targets, needs) {
			c.Contenders = append(c.Contenders, contender)
		}
	}
	return c
}

func latencyCases() []Case {
	return []Case{
		Case{validators: 4, targets: []target{
			{Leader, Tuned, median, 0.8}, {Leader, Tuned, memory, 1},
			{Leader, Baseline, median, 1.1}, {Leader, Baseline, memory, 1.1},
		}}.named(Latency, "latency-4-loopback", "loopback", Agreement),
		Case{validators: 4, delay: wide, targets: []target{
			{Agreement, Tuned, median, 1.15}, {Leader, Tuned, median, 0.75}, {MainProtocol, Defaults, median, 0.75},
		}}.named(Latency, "latency-4-50ms", "50 ms"),
		Case{validators: 10, delay: wide, targets: []target{
			{Leader, Tuned, median, 0.9},
		}}.named(Latency, "latency-10-50ms", "50 ms", Agreement),
		Case{validators: 16, delay: wide, targets: []target{
			{Leader, Tuned, median, 0.9},
		}}.named(Latency, "latency-16-50ms", "50 ms", Agreement),
		Case{validators: 4, down: 1, delay: wide, stretch: 2, targets: []target{
			{Agreement, Defaults, median, 0.75}, {Leader, Fitted, median, 0.65}, {Leader, Fitted, tail, 0.8},
		}}.named(Latency, "latency-4-one-down", "50 ms, one down"),
		Case{validators: 10, down: 3, delay: wide, stretch: 2, targets: []target{
			{Leader, Fitted, median, 0.65}, {Leader, Fitted, tail, 0.9},
		}}.named(Latency, "latency-10-three-down", "50 ms, three down", Agreement),
		Case{validators: 4, world: true, stretch: 2, targets: []target{
			{Leader, Tuned, median, 0.85},
		}}.named(Latency, "latency-4-world", "the world", Agreement),
		Case{validators: 7, world: true, stretch: 2, targets: []target{
			{Agreement, Defaults, median, 0.75}, {Leader, Tuned, median, 0.85},
		}}.named(Latency, "latency-7-world", "the world"),
		Case{validators: 4, world: true, down: 1, stretch: 2, targets: []target{
			{Agreement, Defaults, median, 0.75}, {Leader, Fitted, median, 0.85},
		}}.named(Latency, "latency-4-world-one-down", "the world, Ireland down"),
		Case{validators: 7, world: true, down: 1, stretch: 2, targets: []target{
			{Leader, Fitted, median, 0.85},
		}}.named(Latency, "latency-7-world-one-down", "the world, São Paulo down"),
		Case{validators: 4, jitter: time.Second, stretch: 3, targets: []target{
			{Leader, Tuned, median, 1},
		}}.named(Latency, "latency-4-up-to-1s", "delay from 0 to 1 s", Agreement, Fitted),
		Case{validators: 4, delay: wide, jitter: wide / 5, targets: []target{
			{Agreement, "", firstRound, 0.99}, {Leader, "", firstRound, 0.99},
		}}.named(Latency, "latency-4-jitter", "50 ms, 20% jitter", Tuned),
		Case{validators: 4, delay: wide, slowOne: 10 * wide, targets: []target{
			{Leader, Fitted, tail, 1},
		}}.named(Latency, "latency-4-slow-validator", "50 ms, one at 500 ms", Agreement),
		Case{validators: 4, delay: wide, outage: outage.Proposer}.
			named(Latency, "latency-4-slow-proposer", "50 ms, the proposer held", Agreement, Leader),
	}
}

func outageCases() []Case {
	moving := Case{delay: wide, outage: outage.Moving, stretch: 2, targets: []target{
		{Agreement, Fitted, median, 1}, {Leader, Fitted, median, 1},
	}}
	following := Case{delay: wide, outage: outage.Proposer, stretch: 2, targets: []target{
		{Agreement, "", delays, 16}, {Agreement, "", slowdown, sameSpeed},
		{Leader, "", delays, 16}, {Leader, "", slowdown, sameSpeed},
	}}
	return []Case{
		moving.sized(4).named(Latency, "outage-4-moving", "50 ms, a moving outage"),
		moving.sized(7).named(Latency, "outage-7-moving", "50 ms, a moving outage"),
		following.sized(4).named(Delays, "outage-4-proposer", "50 ms, the proposer held", Fitted),
		following.sized(7).named(Delays, "outage-7-proposer", "50 ms, the proposer held"),
	}
}

func shareCases() []Case {
	const title = "the world, timeout_commit 100 ms"
	wait := []string{"consensus.timeout_commit=100ms"}
	c := Case{world: true, stretch: 3, oortSettings: wait, cometSettings: wait, targets: []target{
		{Leader, "", inCommits, 0.9}, {Leader, "", turnsLed, 0.9},
	}}
	return []Case{c.sized(4).named(Shares, "shares-4-world", title), c.sized(7).named(Shares, "shares-7-world", title)}
}

func throughputCases() []Case {
	return []Case{
		Case{validators: 4, targets: []target{
			{Agreement, Tuned, txRate, 2.5}, {Leader, Tuned, txRate, 2.5}, {Leader, Tuned, memory, 1},
			{Leader, Baseline, txRate, 0.9}, {Leader, Baseline, memory, 1.1},
		}}.named(Throughput, "throughput-4", "loopback"),
		Case{validators: 10, targets: []target{
			{Agreement, Tuned, txRate, 2}, {Leader, Tuned, txRate, 2}, {Leader, Tuned, memory, 1},
		}}.named(Throughput, "throughput-10", "loopback"),
		Case{validators: 4, noIndex: true}.named(Throughput, "throughput-4-no-index", "index off", Agreement, Tuned),
		Case{validators: 10, noIndex: true}.named(Throughput, "throughput-10-no-index", "index off", Agreement, Tuned),
		Case{validators: 4, down: 1}.named(Throughput, "throughput-4-one-down", "one down", Agreement, Tuned, Fitted),
		Case{validators: 4, txSize: 4096}.named(Throughput, "throughput-4-4KiB", "4 KiB transactions", Agreement, Tuned),
		Case{
			validators: 32, down: 3, skewed: true, backlog: 1000, stretch: 4,
			// With 5 ms, the gossip loops of 32 CometBFT nodes would leave the cores no time for blocks.
			cometSettings: []string{"consensus.peer_gossip_sleep_duration=100ms"},
		}.named(Throughput, "throughput-32-three-down", "skewed, three down", Agreement, Leader, Tuned),
		Case{validators: 4, world: true, txSize: 100_000, uploadMbit: 100, targets: []target{
			{Agreement, "", txRate, 100}, {Leader, "", txRate, 100},
		}}.named(Throughput, "throughput-4-world-100KB", "the world, 100 KB, 100 Mbit/s", Tuned),
		Case{validators: 4, world: true, sleeping: true, stretch: 2, targets: []target{
			{Agreement, Tuned, txRate, 1.2}, {Leader, Tuned, txRate, 1.2},
		}}.named(Throughput, "throughput-4-world-sleeping", "the world, a sleeping application"),
	}
}

// oortCases compare Oort with nothing else.
func oortCases() []Case {
	flat := Case{validators: 4, targets: []target{{Agreement, "", growth, 1.5}}}
	return []Case{
		Case{validators: 4, targets: []target{
			{MainProtocol, "", blockRate, 3},
		}}.named(BlockRate, "main-protocol-4", "no early rounds"),
		Case{validators: 10}.named(BlockRate, "main-protocol-10", "no early rounds", MainProtocol),
		flat.named(ByMempool, "scale-mempool", "900 and 9,000 pending"),
		flat.named(ByChain, "scale-chain", "a chain ten times as long"),
	}
}

func (c Case) sized(validators int) Case {
	c.validators = validators
	return c
}

func (c Case) powers() []int64 {
	powers := testnet.EqualPowers(c.validators)
	if c.skewed {
		for rank := range powers {
			powers[rank] = 1_000_000 / int64(rank+2)
		}
	}
	return powers
}

// victim is the k-th of the validators that are down.
func (c Case) victim(k int, rotation []int) int {
	switch {
	case c.world:
		return c.validators - 1 - k
	case c.skewed: // from the middle of each part of the ranking, so that every contender loses the same power
		return (2*k + 1) * c.validators / (2 * c.down)
	}
	// Spread through the rotation, so that CometBFT never waits for two in a row.
	return rotation[k*c.validators/c.down]
}

// changedBy applies the options that alter a case.
func (c Case) changedBy(o Options) Case {
	c.txSize, c.uploadMbit = cmp.Or(o.TxSize, c.txSize), cmp.Or(o.UploadMbit, c.uploadMbit)
	c.sleeping = c.sleeping || o.SleepingApp
	return c
}
