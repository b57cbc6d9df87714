package enginesim

import (
	"context"
	"runtime"
	"sync"

	"golang.org/x/sync/errgroup"
)

// Soak plays the seeds from first on, on every core, and stops at the first violation.
// After each run it calls progress, which may be nil, with the number done.
func Soak(ctx context.Context, first uint64, runs int, progress func(done int)) (Stats, error) {
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	var (
		mutex sync.Mutex
		total Stats
		done  int
	)
	for i := 0; i < runs && groupCtx.Err() == nil; i++ {
		group.Go(func() error {
			stats, err := Run(first+uint64(i), nil)
			mutex.Lock()
			defer mutex.Unlock()
			total.Add(stats)
			done++
			if progress != nil {
				progress(done)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return total, err
	}
	return total, ctx.Err()
}
