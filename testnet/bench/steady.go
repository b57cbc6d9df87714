package bench

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/testnet"
)

// trickleInterval is short enough that a transaction waits at the start of nearly every height.
const trickleInterval = 40 * time.Millisecond

// BlockDelays give the mean time between blocks in link delays. Each is zero if no block came.
type BlockDelays struct {
	Whole float64 `json:"whole"`
	// FirstMinute and LastMinute are measured in a run of two minutes or more.
	FirstMinute float64 `json:"first_minute,omitempty"`
	LastMinute  float64 `json:"last_minute,omitempty"`
}

func (d BlockDelays) slowdown() float64 {
	if d.FirstMinute == 0 {
		return 0
	}
	return d.LastMinute / d.FirstMinute
}

// A Share is how much of its due a validator got.
type Share struct {
	// Commits is the share of commits that hold its precommit.
	Commits float64 `json:"commits"`
	// Turns is the blocks that it led, over the number that its power is due.
	Turns float64 `json:"turns"`
}

func (r Result) leastShares() Share {
	var least Share
	for i, share := range r.Shares {
		if i == 0 {
			least = share
		}
		least = Share{Commits: min(least.Commits, share.Commits), Turns: min(least.Turns, share.Turns)}
	}
	return least
}

// markUnderTrickle takes a mark at each offset from the end of a warm-up, under a load that waits for no commit.
func (t *trial) markUnderTrickle(ctx context.Context, offsets ...time.Duration) (marks []mark, err error) {
	var sending sync.WaitGroup
	defer sending.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	sending.Go(func() {
		random, source := rand.New(rand.NewPCG(t.Seed, 0)), newTxSource(t.txSize, t.Seed, 0)
		for testnet.Sleep(ctx, trickleInterval) == nil {
			// Only blocks are counted, so a transaction that is refused changes nothing.
			_, _ = t.network.Client(t.live[random.IntN(len(t.live))]).BroadcastTxAsync(ctx, source.next())
		}
	})
	start := time.Now().Add(min(t.Duration/warmUpShare, 5*time.Second))
	for _, offset := range offsets {
		if err := testnet.Sleep(ctx, time.Until(start.Add(offset))); err != nil {
			return nil, err
		}
		next, err := t.markNow(ctx)
		if err != nil {
			return nil, err
		}
		marks = append(marks, next)
	}
	return marks, nil
}

// measureDelays takes a chain that makes no block for a result, not for a failure.
func (t *trial) measureDelays(ctx context.Context) error {
	offsets := []time.Duration{0, t.Duration}
	if t.Duration >= 2*time.Minute {
		offsets = []time.Duration{0, time.Minute, t.Duration - time.Minute, t.Duration}
	}
	marks, err := t.markUnderTrickle(ctx, offsets...)
	if err != nil {
		return err
	}
	t.result.Delays = delaysOf(marks, t.delay)
	return t.summarise(ctx, marks[0], marks[len(marks)-1])
}

// delaysOf takes the marks at the ends of a run and, if there are four, those of its first and last minute.
func delaysOf(marks []mark, delay time.Duration) BlockDelays {
	between := func(from, to mark) float64 {
		if to.height == from.height {
			return 0
		}
		return float64(to.at.Sub(from.at)) / float64(delay) / float64(to.height-from.height)
	}
	d := BlockDelays{Whole: between(marks[0], marks[len(marks)-1])}
	if len(marks) == 4 {
		d.FirstMinute, d.LastMinute = between(marks[0], marks[1]), between(marks[2], marks[3])
	}
	return d
}

// measureShares counts over whole cycles of the order of leads, in each of which equal validators have one turn.
func (t *trial) measureShares(ctx context.Context) error {
	marks, err := t.markUnderTrickle(ctx, 0, t.Duration)
	if err != nil {
		return err
	}
	cycle := int64(t.validators)
	var blocks []types.SignedHeader
	// The newest block is left out, since its commit is settled only by the next.
	for height := (marks[0].height/cycle + 1) * cycle; height < marks[1].height/cycle*cycle; height++ {
		commit, err := t.witness().Commit(ctx, &height)
		if err != nil {
			return fmt.Errorf("reading the commit of block %d: %w", height, err)
		}
		blocks = append(blocks, commit.SignedHeader)
	}
	if len(blocks) == 0 {
		return errors.New("not every validator had a turn: give it a longer --duration")
	}
	for index := range t.validators {
		key, err := t.network.Key(index)
		if err != nil {
			return err
		}
		t.result.Shares = append(t.result.Shares, shareOf(key.Address(), blocks, t.validators))
	}
	return t.summarise(ctx, marks[0], marks[1])
}

func shareOf(validator types.Address, blocks []types.SignedHeader, validators int) Share {
	signedBy := func(signature types.CommitSig) bool {
		return signature.BlockIDFlag == types.BlockIDFlagCommit && slices.Equal(signature.ValidatorAddress, validator)
	}
	var signed, led int
	for _, block := range blocks {
		if slices.ContainsFunc(block.Commit.Signatures, signedBy) {
			signed++
		}
		if slices.Equal(block.ProposerAddress, validator) {
			led++
		}
	}
	count := float64(len(blocks))
	return Share{Commits: float64(signed) / count, Turns: float64(led*validators) / count}
}
