package enginesim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus"
)

const (
	scaleTxBytes = 256
	// burstTxs is how many transactions a client sends to one validator at a time.
	burstTxs = 10
	// scaleReaction is how long a validator takes to act on what arrives.
	scaleReaction = 2 * time.Millisecond
	// scaleSpreading is when the real mempool takes a transaction for spread.
	scaleSpreading = 10 * time.Millisecond
)

// A Scale describes a public chain: validators in the world layout, with power in proportion to 1/(rank+2).
type Scale struct {
	Seed       uint64
	Validators int
	// Megabits is each validator's bandwidth, a second, each way.
	Megabits int
	// PercentDown is the least share of the power that is down.
	PercentDown  int
	TxsPerSecond int
	// Blocks are measured, after WarmUp others.
	WarmUp, Blocks int
	FirstRound     string
	EarlyRounds    int
	// InjectedBytes is the size of a transaction that each PrepareProposal adds.
	InjectedBytes int
	Sharing       string
}

// A ScaleResult has what the measured blocks took.
type ScaleResult struct {
	Down                        int
	PercentDown                 float64
	BlocksPerSecond, TxsInBlock float64
	// Decided counts the blocks by how they were.
	Decided map[string]int
	// MeanSent is a validator's bytes for a block, and MostSent the most that any sent during any one block.
	MeanSent, MostSent  int
	Signatures, Batches float64 // of a validator, for a block
	// CPU is for a block, at the heaviest validator and at the lightest.
	CPU [2]time.Duration
}

func (s Scale) setup() setup {
	powers := make([]int64, s.Validators)
	for rank := range powers {
		powers[rank] = 1_000_000 / int64(rank+2)
	}
	setup := defaultSetup(powers...)
	setup.config.EarlyRounds, setup.config.Sharing = s.EarlyRounds, s.Sharing
	setup.config.FirstRound, setup.rules.padding = s.FirstRound, s.InjectedBytes
	setup.bitsPerSecond, setup.reaction, setup.spreading = int64(s.Megabits)*1e6, scaleReaction, scaleSpreading
	return setup
}

// startMost leaves validators down at random, but for the heaviest and the lightest, until they hold their share.
func (s Scale) startMost(w *world, result *ScaleResult) (live []*machine) {
	var total, down int64
	for _, power := range w.powers {
		total += power
	}
	live = slices.Clone(w.machines)
	for _, i := range w.random.Perm(len(live)) {
		// One that would take the share far past its mark stays up.
		if 100*down < total*int64(s.PercentDown) && 100*(down+w.powers[i]) < total*int64(s.PercentDown+2) && i > 0 && i < len(live)-1 {
			live[i], down = nil, down+w.powers[i]
			result.Down++
		}
	}
	result.PercentDown = 100 * float64(down) / float64(total)
	live = slices.DeleteFunc(live, func(m *machine) bool { return m == nil })
	for _, m := range live {
		m.start()
	}
	return live
}

// offer keeps bursts of transactions coming at random. Their gossip takes bandwidth.
func (s Scale) offer(w *world, live []*machine, serial int) {
	origin, burst := pick(w, live...), make(types.Txs, burstTxs)
	for i := range burst {
		burst[i] = fmt.Appendf(nil, "tx %0*d", scaleTxBytes-3, serial+i)
	}
	keys := keysOf(burst)
	origin.submitAll(burst, keys)
	for _, m := range live {
		if m != origin {
			w.network.carry(origin, m, onTheWire(burstTxs*scaleTxBytes), w.now, func() { m.submitAll(burst, keys) })
		}
	}
	w.after(time.Duration(w.random.ExpFloat64()*float64(burstTxs*time.Second)/float64(s.TxsPerSecond)), func() { s.offer(w, live, serial+burstTxs) })
}

// Run measures the real engine on that network.
func (s Scale) Run(ctx context.Context) (result ScaleResult, err error) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	w := newWorld(s.Seed, s.setup(), nil)
	defer w.close()
	w.spreadOverTheWorld()
	w.checker.lenient, w.checker.brief = true, true
	timed := [2]*machine{w.machines[0], w.machines[s.Validators-1]}
	timed[0].timed, timed[1].timed = true, true
	live := s.startMost(w, &result)
	s.offer(w, live, 0)

	// Each machine's costs are taken at its own commits.
	history := map[*machine][]cost{}
	var times []time.Time
	last, done := s.WarmUp+s.Blocks, 0
	w.checker.onCommit = func(m *machine, height int64) {
		history[m] = append(history[m], m.cost)
		if height == int64(last) {
			done++
		}
		if int(height) > len(times) {
			times = append(times, w.now)
		}
	}
	if !w.runUntil(time.Duration(last)*time.Minute, func() bool { return done == len(live) || ctx.Err() != nil }) || ctx.Err() != nil {
		return result, errors.Join(fmt.Errorf("seed %d: the chain stopped at height %d", s.Seed, len(times)), w.checker.violation, ctx.Err())
	}

	blocks := float64(s.Blocks)
	result.BlocksPerSecond, result.Decided = blocks/times[last-1].Sub(times[s.WarmUp-1]).Seconds(), map[string]int{}
	for at := s.WarmUp; at < last; at++ {
		result.TxsInBlock += float64(len(w.checker.chain[at].Txs)) / blocks
		result.Decided[w.checker.decisions[at].How]++
		for _, m := range live {
			result.MostSent = max(result.MostSent, history[m][at].minus(history[m][at-1]).sent)
		}
	}
	for _, m := range live {
		spent := history[m][last-1].minus(history[m][s.WarmUp-1])
		result.MeanSent += spent.sent / s.Blocks / len(live)
		result.Signatures += float64(spent.signatures) / blocks / float64(len(live))
		result.Batches += float64(spent.batches) / blocks / float64(len(live))
		if at := slices.Index(timed[:], m); at >= 0 {
			result.CPU[at] = spent.cpu / time.Duration(s.Blocks)
		}
	}
	return result, nil
}

// Write describes the result.
func (r ScaleResult) Write(out io.Writer) error {
	_, err := fmt.Fprintf(out, "down: %d validators, with %.1f%% of the power\n"+
		"blocks: %.2f a second, of %.0f transactions; %d decided by a leader, %d by early rounds, %d by the main protocol\n"+
		"sent by a validator for a block: %d kB on average, %d kB at most\n"+
		"signatures checked by a validator for a block: %.0f, in %.0f batches\n"+
		"CPU time for a block: %v at the heaviest validator, %v at the lightest\n",
		r.Down, r.PercentDown, r.BlocksPerSecond, r.TxsInBlock,
		r.Decided[consensus.ByQuickRound], r.Decided[consensus.ByEarlyRound], r.Decided[consensus.ByMainProtocol],
		r.MeanSent/1000, r.MostSent/1000, r.Signatures, r.Batches, r.CPU[0].Round(time.Millisecond), r.CPU[1].Round(time.Millisecond))
	return err
}
