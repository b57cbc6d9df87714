package dashboard

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"time"
)

const (
	loadInterval = 10 * time.Millisecond
	loadTimeout  = time.Second
	// loadKeys bounds the application's state.
	loadKeys = 1000
)

// A Load sends up to 100 key=value transactions a second while it is on, so that there is something to see.
type Load struct {
	// Send is given a count, by which to take turns among the nodes.
	Send func(ctx context.Context, count int, tx []byte)

	mu   sync.Mutex
	stop func() // nil while it is off
}

// On says whether it is sending.
func (l *Load) On() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.stop != nil
}

// Switch turns it on or off. Once it is off, nothing more is sent.
func (l *Load) Switch(on bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case on && l.stop == nil:
		ctx, cancel := context.WithCancel(context.Background())
		var sending sync.WaitGroup
		sending.Go(func() { l.run(ctx) })
		l.stop = func() {
			cancel()
			sending.Wait()
		}
	case !on && l.stop != nil:
		l.stop()
		l.stop = nil
	}
}

func (l *Load) run(ctx context.Context) {
	run := rand.Text()[:8] // a resumed chain must not get the same transactions again
	ticks := time.Tick(loadInterval)
	for count := 0; ; count++ {
		select {
		case <-ticks:
		case <-ctx.Done():
			return
		}
		sending, cancel := context.WithTimeout(ctx, loadTimeout)
		l.Send(sending, count, fmt.Appendf(nil, "load%d=%s%d", count%loadKeys, run, count))
		cancel()
	}
}
