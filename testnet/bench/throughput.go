package bench

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/oortbft/oort/testnet"
)

// backlogs are the numbers of pending transactions that are tried. The largest fits both mempools, and they
// are fewer where each costs more.
func (c Case) backlogs() []int {
	least := max(2*batchSize, min(1000, 1000*4096/c.txSize))
	if c.sleeping {
		least = min(least, 200)
	}
	return []int{least, 3 * least, 9 * least}
}

const (
	// A sustained run is cut into parts, whose rates show its spread.
	parts = 4
	// offerStep is how far above the best rate so far the next steady rate lies.
	offerStep = 1.2
	// scaleBlock caps a block's transactions where a cost is compared, so that batches stay alike.
	scaleBlock = 300
)

// chooseLoad tries each backlog briefly, and then steady rates for as long as raising them helps. Every
// try has a new chain: a transaction costs more as the index grows, which would favour the first try
// and burden the measurement with all of them.
func (t *trial) chooseLoad(ctx context.Context) error {
	var best Result
	improves := func(backlog, offered int) (bool, error) {
		t.result.Backlog, t.result.Offered = backlog, offered
		err := t.onNewNetwork(ctx, func(ctx context.Context) error {
			err := t.probe(ctx)
			if errors.Is(err, errNoMarker) && best.TxRate > 0 { // it does worse under this load than under a lighter one
				t.result.TxRate = 0
				return nil
			}
			return err
		})
		if err != nil || t.result.TxRate <= best.TxRate {
			return false, err
		}
		best = t.result
		return true, nil
	}
	for _, backlog := range t.backlogs() {
		if _, err := improves(backlog, 0); err != nil {
			return err
		}
		if t.result.TxRate < best.TxRate/2 {
			break // a longer one would only take longer to do worse
		}
	}
	for better := true; better; {
		var err error
		better, err = improves(slices.Max(t.backlogs()), int(best.TxRate*offerStep))
		if err != nil {
			return err
		}
	}
	t.result = Result{Contender: t.contender, Backlog: best.Backlog, Offered: best.Offered}
	return nil
}

func (t *trial) probe(ctx context.Context) error {
	f := t.startFlood(ctx, t.result.Backlog)
	defer f.stop()
	marks, err := t.markEvery(ctx, newTxSource(t.txSize, t.Seed, 0), t.Duration/2, 1)
	if err == nil {
		t.result.TxRate, err = t.rate(ctx, marks[0], marks[1])
	}
	return err
}

// measureThroughput holds the chosen load for the whole duration.
func (t *trial) measureThroughput(ctx context.Context) error {
	f, source := t.startFlood(ctx, t.result.Backlog), newTxSource(t.txSize, t.Seed, 0)
	defer f.stop()
	marks, err := t.sustain(ctx, source)
	if err != nil {
		return err
	}
	f.stop()
	// The few extra are markers, and batches that were cut off after a node had taken them.
	executed, sent := f.executed.Load(), f.sent.Load()
	if executed > sent+int64(len(t.live)*sendersPerNode*batchSize+100) {
		return fmt.Errorf("%d transactions ran but only %d were sent, so some ran twice", executed, sent)
	}
	for i := range parts {
		rate, err := t.rate(ctx, marks[i], marks[i+1])
		if err != nil {
			return err
		}
		t.result.PartRates = append(t.result.PartRates, rate)
	}
	return t.summarise(ctx, marks[0], marks[parts])
}

func (t *trial) sustain(ctx context.Context, source *txSource) ([]mark, error) {
	profiled := t.startProfile(ctx)
	marks, err := t.markEvery(ctx, source, t.Duration/parts, parts)
	if err != nil {
		return nil, err
	}
	return marks, profiled()
}

// markEvery takes a mark, and count more at about the given interval.
func (t *trial) markEvery(ctx context.Context, source *txSource, interval time.Duration,
	count int) (marks []mark, err error) {
	for due := time.Now(); len(marks) <= count; due = due.Add(interval) {
		if err := testnet.Sleep(ctx, time.Until(due)); err != nil {
			return nil, err
		}
		next, err := t.markIndexed(ctx, source)
		if err != nil {
			return nil, err
		}
		marks = append(marks, next)
	}
	return marks, nil
}

func (t *trial) rate(ctx context.Context, from, to mark) (float64, error) {
	txs, err := t.countTxs(ctx, from, to)
	return float64(txs) / to.at.Sub(from.at).Seconds(), err
}

func (t *trial) measureByMempool(ctx context.Context) error {
	const small = 3 * scaleBlock
	f := t.startFlood(ctx, small)
	defer f.stop()
	return t.compareCost(ctx, t.Duration/2, func(mark) error {
		f.backlog.Store(10 * small)
		return nil
	})
}

func (t *trial) measureByChain(ctx context.Context) error {
	f := t.startFlood(ctx, 3*scaleBlock)
	defer f.stop()
	return t.compareCost(ctx, t.Duration/5, func(early mark) error {
		ctx, cancel := context.WithTimeout(ctx, 20*t.Duration+commitTimeout)
		defer cancel()
		return poll(ctx, func() bool {
			height, _ := t.witness().Height(ctx)
			return height >= 10*early.height
		})
	})
}

// compareCost measures CPU a transaction for a span, lets grow change the conditions, and measures again.
func (t *trial) compareCost(ctx context.Context, span time.Duration, grow func(before mark) error) error {
	source := newTxSource(t.txSize, t.Seed, 0)
	before, err := t.markEvery(ctx, source, span, 1)
	if err != nil {
		return err
	}
	if err := t.summarise(ctx, before[0], before[1]); err != nil {
		return err
	}
	t.result.CPUPerTxBefore = t.result.CPUPerTx
	if err := grow(before[1]); err != nil {
		return err
	}
	after, err := t.markEvery(ctx, source, span, 1)
	if err != nil {
		return err
	}
	return t.summarise(ctx, after[0], after[1])
}
