// Package bench measures Oort beside CometBFT: the same application, transactions, links and load.
package bench

import (
	"fmt"
	"time"

	"github.com/oortbft/oort/testnet"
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
)

// The contenders. Tuned and Fitted are CometBFT, and Baseline is another build of Oort.
const (
	Oort     = "oort"
	Tuned    = "tuned"
	Fitted   = "fitted"
	Baseline = "baseline"
)

// A Case is a network and what to measure on it.
type Case struct {
	Name       string   `json:"name"`
	Title      string   `json:"title"`
	Measure    Measure  `json:"measure"`
	Contenders []string `json:"contenders"`

	validators, down int
	delay, jitter    time.Duration
	world            bool // the delays are the world layout's, and the last validators are those down
	skewed           bool // power is in proportion to 1/(rank+2), from rank 0
	backlog          int  // of a throughput case; zero is whichever does best
	txSize           int  // zero is usualTxSize
	noIndex          bool
	// slowOne and slowProposer delay the links of one validator, or of whichever is due to propose.
	slowOne, slowProposer       time.Duration
	oortSettings, cometSettings []string
	// stretch multiplies the time of a case whose blocks are few.
	stretch int
	targets []target
}

const usualTxSize = 256

// Cases lists every case, in the order in which they run.
func Cases() []Case {
	const wide = 50 * time.Millisecond
	alone, pair, all := []string{Oort}, []string{Oort, Tuned}, []string{Oort, Tuned, Fitted}
	latency := func(name, title string, contenders []string, c Case) Case {
		c.Name, c.Title, c.Measure, c.Contenders = "latency-"+name, fmt.Sprintf("n=%d, %s", c.validators, title), Latency, contenders
		return c
	}
	throughput := func(name, title string, contenders []string, c Case) Case {
		c.Name, c.Title, c.Measure, c.Contenders = "throughput-"+name, fmt.Sprintf("n=%d, %s", c.validators, title), Throughput, contenders
		return c
	}
	noEarlyRounds := []string{"acs.early_rounds=0"}
	return []Case{
		latency("4-loopback", "loopback", pair, Case{validators: 4, targets: []target{median(Tuned, 0.8), memory(Tuned, 1), median(Baseline, 1.1), memory(Baseline, 1.1)}}),
		latency("4-50ms", "50 ms", pair, Case{validators: 4, delay: wide, targets: []target{median(Tuned, 0.7)}}),
		latency("10-50ms", "50 ms", pair, Case{validators: 10, delay: wide, targets: []target{median(Tuned, 0.9)}}),
		latency("16-50ms", "50 ms", pair, Case{validators: 16, delay: wide, targets: []target{median(Tuned, 0.9)}}),
		latency("4-one-down", "50 ms, one down", all, Case{validators: 4, down: 1, delay: wide, stretch: 2, targets: []target{median(Fitted, 0.6), tail(0.8)}}),
		latency("10-three-down", "50 ms, three down", all, Case{validators: 10, down: 3, delay: wide, stretch: 2, targets: []target{median(Fitted, 0.6), tail(0.9)}}),
		latency("4-world", "the world", pair, Case{validators: 4, world: true, stretch: 2, targets: []target{median(Tuned, 0.85)}}),
		latency("7-world", "the world", pair, Case{validators: 7, world: true, stretch: 2, targets: []target{median(Tuned, 0.85)}}),
		latency("4-world-one-down", "the world, Ireland down", all, Case{validators: 4, world: true, down: 1, stretch: 2, targets: []target{median(Fitted, 0.85)}}),
		latency("7-world-one-down", "the world, São Paulo down", all, Case{validators: 7, world: true, down: 1, stretch: 2, targets: []target{median(Fitted, 0.85)}}),
		latency("4-up-to-1s", "delay from 0 to 1 s", all, Case{validators: 4, jitter: time.Second, stretch: 3, targets: []target{median(Tuned, 1)}}),
		latency("4-jitter", "50 ms, 20% jitter", pair, Case{validators: 4, delay: wide, jitter: wide / 5, targets: []target{firstRound(0.99)}}),
		latency("4-slow-validator", "50 ms, one at 500 ms", all, Case{validators: 4, delay: wide, slowOne: 10 * wide, targets: []target{tail(1)}}),
		latency("4-slow-proposer", "50 ms, the proposer at 5 s", all, Case{validators: 4, delay: wide, slowProposer: 5 * time.Second}),

		throughput("4", "loopback", pair, Case{validators: 4, targets: []target{txRate(Tuned, 2.5), memory(Tuned, 1), txRate(Baseline, 0.9), memory(Baseline, 1.1)}}),
		throughput("10", "loopback", pair, Case{validators: 10, targets: []target{txRate(Tuned, 2), memory(Tuned, 1)}}),
		throughput("4-no-index", "index off", pair, Case{validators: 4, noIndex: true}),
		throughput("10-no-index", "index off", pair, Case{validators: 10, noIndex: true}),
		throughput("4-one-down", "one down", all, Case{validators: 4, down: 1}),
		throughput("4-4KiB", "4 KiB transactions", pair, Case{validators: 4, txSize: 4096}),
		// With 5 ms, the gossip loops of 32 CometBFT nodes would leave the cores no time for blocks.
		throughput("32-three-down", "skewed, three down", pair, Case{
			validators: 32, down: 3, skewed: true, backlog: 1000, stretch: 4, cometSettings: []string{"consensus.peer_gossip_sleep_duration=100ms"},
		}),

		{Name: "main-protocol-4", Title: "n=4, no early rounds", Measure: BlockRate, Contenders: alone, validators: 4, oortSettings: noEarlyRounds, targets: []target{blocks(3)}},
		{Name: "main-protocol-10", Title: "n=10, no early rounds", Measure: BlockRate, Contenders: alone, validators: 10, oortSettings: noEarlyRounds},
		{Name: "scale-mempool", Title: "n=4, 900 and 9,000 pending", Measure: ByMempool, Contenders: alone, validators: 4, targets: []target{growth(1.5)}},
		{Name: "scale-chain", Title: "n=4, a chain ten times as long", Measure: ByChain, Contenders: alone, validators: 4, targets: []target{growth(1.5)}},
	}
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

// A target bounds one of Oort's figures or, if it names a peer, the ratio to the peer's.
type target struct {
	figure, peer string
	read         func(Result) float64
	bound        float64
	atLeast      bool
}

func median(peer string, most float64) target {
	return target{"median", peer, func(r Result) float64 { return r.Latency.Median.Seconds() }, most, false}
}

func tail(most float64) target {
	return target{"p99", Fitted, func(r Result) float64 { return r.Latency.P99.Seconds() }, most, false}
}

func txRate(peer string, least float64) target {
	return target{"tx/s", peer, func(r Result) float64 { return r.TxRate }, least, true}
}

func memory(peer string, most float64) target {
	return target{"peak memory", peer, func(r Result) float64 { return float64(r.PeakMemory) }, most, false}
}

func firstRound(least float64) target {
	return target{"share in the first round", "", func(r Result) float64 { return r.FirstRound }, least, true}
}

func blocks(least float64) target {
	return target{"blocks/s", "", func(r Result) float64 { return r.BlockRate }, least, true}
}

func growth(most float64) target {
	return target{"growth of CPU a transaction", "", Result.growth, most, false}
}
