package enginesim

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/types"
	"golang.org/x/sync/errgroup"
)

// A block of the harm runs has room for loadTxs transactions of loadTxBytes, in bytes and in gas.
const (
	loadTxs     = 50
	loadTxBytes = 100

	leastBlockRate = 2.0 / 3
	mostSpace      = 2.0
)

// A strategy is what one hostile validator does, at one height in so many.
type strategy struct {
	name   string
	tricks trick
	rarity int
}

var strategies = []strategy{
	{"proposes as late as patience allows", dawdling, 1},
	{"the same at one height in eight", dawdling, 8},
	{"proposes a little late", creeping, 1},
	{"proposes a little late to some, and does not vote", lagging | abstaining, 1},
	{"proposes very late to some, and does not vote", hiding | abstaining, 1},
	{"the same, and lies in its charges and its vector", hiding | abstaining | slandering, 1},
	{"proposes very late to some, and gives those no precommit", hiding | snubbing, 1},
	{"proposes twice, and does not vote", twoFaced | abstaining, 1},
	{"lies in its charges and its vector", slandering, 1},
	{"precommits a little late", signingLate, 1},
	{"gives each peer another precommit", restamping, 1},
	{"gossips another transaction to each peer", sowing, 1},
	{"does both to one peer a height, in turn", restamping | sowing | rotating, 1},
	{"sends sketches that do not give its manifest", smudging, 1},
	{"garbles its votes, and gives every round up", garbling, 1},
	{"names transactions that do not exist", haunting, 1},
	{"proposes what the application rejects", poisoning, 1},
	{"proposes one transaction of nearly a block", hoggingWithOne, 1},
	{"proposes a block of its own transactions", hoggingWithMany, 1},
	{"declares nearly a block's gas for each transaction", overstating, 1},
}

// harmNetworks have the hostile validator last.
var harmNetworks = []struct {
	name   string
	powers []int64
}{
	{"n = 4", slices.Repeat([]int64{1}, 4)},
	{"n = 16", slices.Repeat([]int64{1}, 16)},
	{"n = 31, 1%", append(slices.Repeat([]int64{33}, 30), 10)},
}

// A yield is what a network made under a full load.
type yield struct {
	blocks, honestTxs float64 // a second
	junk              float64 // the hostile validator's part of block space, over its part of the power
}

// measure runs a network with its last validator hostile, or down if there is no strategy.
func measure(powers []int64, hostile *strategy, heights int) (y yield, err error) {
	s := defaultSetup(powers...)
	const room = loadTxs * (loadTxBytes + 2)
	s.params.Evidence.MaxBytes, s.params.Block.MaxGas = 0, loadTxs*txGas
	s.params.Block.MaxBytes = room + types.MaxOverheadForBlock + types.MaxHeaderBytes + types.MaxCommitBytes(len(powers))
	w := newWorld(1, s, nil)
	defer w.close()
	w.checker.lenient, w.checker.brief = true, true
	last := w.machines[len(powers)-1]
	for _, m := range w.machines {
		if m == last && hostile != nil {
			w.corrupt(m, hostile.tricks, hostile.rarity)
		}
		if m != last || hostile != nil {
			m.start()
		}
	}

	const warmUp = 10
	start, offered := w.now, 0
	for height := 1; height <= warmUp+heights; height++ {
		for witness := w.machines[0]; witness.mempool.Size() < 3*loadTxs; offered++ {
			tx := fmt.Appendf(nil, "tx %0*d", loadTxBytes-3, offered)
			for _, m := range w.machines {
				m.submit(tx)
			}
		}
		if !w.runUntil(recoveryDelays*w.delay, func() bool { return len(w.checker.chain) >= height }) {
			return y, errors.Join(fmt.Errorf("no block %d", height), w.checker.violation)
		}
		if height == warmUp {
			start = w.now
		}
	}

	seconds := w.now.Sub(start).Seconds()
	var total int64
	for _, power := range powers {
		total += power
	}
	for _, block := range w.checker.chain[warmUp:] {
		y.blocks += 1 / seconds
		for _, tx := range block.Txs {
			if isJunk(tx) {
				y.junk += float64(len(tx)+2) / float64(room*heights) * float64(total) / float64(powers[last.id])
			} else {
				y.honestTxs += 1 / seconds
			}
		}
	}
	return y, nil
}

// Harm writes a table of what each hostile strategy costs over so many heights, on networks of up to so many
// validators. It fails if one takes more than a third of the block rate, or twice its share of block space.
func Harm(ctx context.Context, out io.Writer, heights, validators int) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	header := []string{"The validator"}
	var yields [][]yield // by network: with the validator down, and then for each strategy
	for _, network := range harmNetworks {
		if len(network.powers) > validators {
			break
		}
		column := make([]yield, 1+len(strategies))
		header, yields = append(header, network.name), append(yields, column)
		for i := range column {
			group.Go(func() (err error) {
				var hostile *strategy
				if i > 0 {
					hostile = &strategies[i-1]
				}
				if err = ctx.Err(); err == nil {
					column[i], err = measure(network.powers, hostile, heights)
				}
				if err != nil && hostile != nil {
					return fmt.Errorf("%s, where one %s: %w", network.name, hostile.name, err)
				}
				return err
			})
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}

	rows := [][]string{header, slices.Repeat([]string{"---"}, len(header))}
	var broken []error
	for i, hostile := range strategies {
		row := []string{hostile.name}
		for k, column := range yields {
			down, y := column[0], column[1+i]
			row = append(row, fmt.Sprintf("%.2f, %.2f, %.1f", y.blocks/down.blocks, y.honestTxs/down.honestTxs, y.junk))
			if y.blocks < leastBlockRate*down.blocks || y.junk > mostSpace {
				broken = append(broken, fmt.Errorf("at %s, a validator that %s does more harm than is allowed", header[1+k], hostile.name))
			}
		}
		rows = append(rows, row)
	}
	for _, row := range rows {
		if _, err := fmt.Fprintf(out, "| %s |\n", strings.Join(row, " | ")); err != nil {
			return err
		}
	}
	return errors.Join(broken...)
}
