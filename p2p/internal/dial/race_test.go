package dial

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/p2p/internal/metrics"
)

// longestGap is the longest time without a new dial, over some minutes in which every dial ends in the same way.
func longestGap(t *testing.T, outcome attempt) (longest time.Duration) {
	ctx, stop := context.WithCancel(t.Context())
	d, unreachable := New(ctx, Config{Metrics: metrics.New("test", "test")}), &target{}
	defer d.Wait()
	defer stop()
	last := time.Now()
	for end := last.Add(5 * time.Minute); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
		d.mu.Lock()
		d.enter(&unreachable.direct, unreachable, outcome, 0, time.Now())
		longest, last = max(longest, time.Since(last)), unreachable.direct.lastStart
		d.mu.Unlock()
		synctest.Wait()
	}
	return longest
}

func TestDialsNeverBackOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		require.Equal(t, retryInterval, longestGap(t, func(context.Context) error { return errors.New("refused") }))
		require.LessOrEqual(t, longestGap(t, func(ctx context.Context) error {
			<-ctx.Done()
			return ctx.Err()
		}), 2*dialInterval)
	})
}
