package links

import (
	"context"
	"time"
)

// Await polls until the condition holds, ctx ends or the time is up. It counts its own sleeps
// and not the clock, so that a stall of this process uses none of the time.
func Await(ctx context.Context, limit time.Duration, condition func() bool) {
	const step = 20 * time.Millisecond
	for slept := time.Duration(0); slept < limit && ctx.Err() == nil && !condition(); slept += step {
		sleep(ctx, step)
	}
}

func sleep(ctx context.Context, duration time.Duration) {
	select {
	case <-time.After(duration):
	case <-ctx.Done():
	}
}

func waitFor(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
