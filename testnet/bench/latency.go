package bench

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/testnet"
)

const (
	arrivalsPerSecond = 10
	// Calls in the first part of a run warm it up, and are not counted.
	warmUpShare = 8
)

// A sample is one call. One that was not answered with a commit took at least this long.
type sample struct {
	took      time.Duration
	committed bool
}

// measureLatency draws arrivals from the seed, so every contender gets the same ones. A call never
// waits for an earlier one, and arrivals go on until every counted call has ended.
func (t *trial) measureLatency(ctx context.Context) error {
	var all, counted sync.WaitGroup
	defer all.Wait()
	calling, hangUp := context.WithTimeout(ctx, t.Duration/warmUpShare+t.Duration+min(t.Duration, commitTimeout/2))
	defer hangUp()
	var mu sync.Mutex
	var samples []sample

	random, source, due := rand.New(rand.NewPCG(t.Seed, 0)), newTxSource(t.txSize, t.Seed, 0), time.Now()
	arrive := func(span time.Duration, group *sync.WaitGroup) {
		for end := due.Add(span); due.Before(end) && testnet.Sleep(calling, time.Until(due)) == nil; {
			client := t.network.Client(t.live[random.IntN(len(t.live))])
			tx, sent := types.Tx(slices.Clone(source.next())), time.Now()
			group.Go(func() {
				result, err := client.BroadcastTxCommit(calling, tx)
				committed := err == nil && result.Height > 0
				if !committed {
					<-calling.Done() // a quick refusal must not pass for a quick commit
				}
				mu.Lock()
				defer mu.Unlock()
				if group == &counted {
					samples = append(samples, sample{time.Since(sent), committed})
				}
			})
			due = due.Add(time.Duration(random.ExpFloat64() * float64(time.Second) / arrivalsPerSecond))
		}
	}

	arrive(t.Duration/warmUpShare, &all)
	from, fromErr := t.markNow(ctx)
	profiled := t.startProfile(ctx)
	arrive(t.Duration, &counted)
	to, toErr := t.markNow(ctx)
	all.Go(func() { arrive(commitTimeout, &all) })
	counted.Wait()
	hangUp()
	if len(samples) == 0 {
		return errors.New("no call was made: give it a longer --duration")
	}
	t.result.Latency = spreadOf(samples)
	return cmp.Or(fromErr, toErr, profiled(), t.summarise(ctx, from, to))
}

func spreadOf(samples []sample) (s Spread) {
	slices.SortFunc(samples, func(a, b sample) int { return cmp.Compare(a.took, b.took) })
	rank := func(percent int) time.Duration { return samples[(len(samples)*percent+99)/100-1].took }
	s = Spread{Calls: len(samples), P25: rank(25), Median: rank(50), P75: rank(75), P99: rank(99)}
	for _, call := range samples {
		if !call.committed {
			s.Unanswered++
		}
	}
	return s
}

// measureBlockRate keeps a few transactions pending, so that no height waits for any.
func (t *trial) measureBlockRate(ctx context.Context) error {
	f := t.startFlood(ctx, 4*batchSize)
	defer f.stop()
	marks, err := t.sustain(ctx, newTxSource(t.txSize, t.Seed, 0))
	if err != nil {
		return err
	}
	return t.summarise(ctx, marks[0], marks[len(marks)-1])
}
