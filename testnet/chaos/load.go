package chaos

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/types"
	"golang.org/x/time/rate"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

const (
	// callsPerNode bounds what waits at one node, so that a stalled node does not use up the load.
	callsPerNode = 32
	callTimeout  = 15 * time.Second
	// An ordered sender gives a node this long, and pauses before it tries another.
	orderedTimeout, retryPause = 5 * time.Second, 200 * time.Millisecond
)

// A load sends transactions to running nodes at a steady rate, and remembers the answers.
type load struct {
	network  *testnet.Network
	observer *observer
	start    time.Time
	pace     *rate.Limiter
	ordered  bool
	open     [testnet.MaxNodes]atomic.Int32 // calls, by node

	mu          sync.Mutex
	calls       []check.Call
	outcomes    []txOutcome         // of each call
	unconfirmed map[types.TxKey]int // places in calls
}

// A sender is one source of transactions.
type sender struct {
	*load
	items  <-chan item
	random *rand.Rand
	node   int // the one that it called last
	// kept is what it has taken and not sent. unsettled is what it has sent in order, and seen in no block.
	kept, unsettled *item
}

// take returns nil once there is nothing more, or ctx has ended.
func (s *sender) take(ctx context.Context) (next *item) {
	next, s.kept = s.kept, nil
	if next != nil {
		return next
	}
	select {
	case taken, more := <-s.items:
		if more {
			return &taken
		}
	case <-ctx.Done():
	}
	return nil
}

// run sends until sending ends, and then waits for the calls still open until ctx does.
func (s *sender) run(ctx, sending context.Context) {
	var open sync.WaitGroup
	defer open.Wait()
	slots := make([]chan struct{}, s.network.Roster().Size())
	for index := range slots {
		slots[index] = make(chan struct{}, callsPerNode)
	}
	for s.pace.Wait(sending) == nil {
		index := s.random.IntN(len(slots))
		if !s.answers(index) || len(slots[index]) == callsPerNode {
			continue
		}
		next := s.take(sending)
		switch {
		case next == nil || next.last:
			s.kept = next
			return
		case s.ordered:
			s.unsettled = next
			s.settle(sending)
		default:
			slots[index] <- struct{}{}
			open.Go(func() {
				s.record(s.call(ctx, index, *next, callTimeout))
				<-slots[index]
			})
		}
	}
}

// answers says that a node can keep up with the chain.
func (l *load) answers(index int) bool {
	member := l.network.Manifest().Nodes[index]
	return member.State == testnet.Running && member.Condition.Works() && !l.observer.stranded(index)
}

// settle sends the unsettled transaction until it is in a block or ctx ends, and returns its last outcome.
// It stays with a node for as long as that works, since another may not have its last transaction yet.
func (s *sender) settle(ctx context.Context) (last txOutcome) {
	var call check.Call
	for last.stage = unanswered; ctx.Err() == nil; _ = testnet.Sleep(ctx, retryPause) {
		if s.answers(s.node) {
			attempt, outcome := s.call(ctx, s.node, *s.unsettled, orderedTimeout)
			if attempt.Height == 0 {
				attempt, outcome = s.lookUp(ctx, s.node, attempt, outcome)
			}
			if call.Node != "" {
				attempt.Sent = call.Sent
			}
			// A refusal says more than the silence of a later attempt.
			call = attempt
			if outcome.stage != unanswered || last.stage == unanswered {
				last = outcome
			}
		}
		if call.Height != 0 {
			s.unsettled = nil
			break
		}
		s.node = s.random.IntN(s.network.Roster().Size())
	}
	if call.Node != "" {
		s.record(call, last)
	}
	return last
}

// finish commits a transaction that no node has seen before. It returns false if it has none to send.
func (s *sender) finish(ctx context.Context) (last txOutcome, tried bool) {
	if s.unsettled != nil {
		last = s.settle(ctx)
		if s.unsettled != nil {
			return last, true
		}
	}
	for next := s.take(ctx); next != nil; next = s.take(ctx) {
		tried = true
		if s.ordered {
			s.unsettled = next
			return s.settle(ctx), true
		}
		s.node = s.random.IntN(s.network.Roster().Size())
		for !s.answers(s.node) && testnet.Sleep(ctx, pollInterval) == nil {
			s.node = s.random.IntN(s.network.Roster().Size())
		}
		call, outcome := s.call(ctx, s.node, *next, callTimeout)
		s.record(call, outcome)
		if ctx.Err() == nil || last.stage == "" {
			last = outcome
		}
		if call.Height != 0 || testnet.Sleep(ctx, pollInterval) != nil {
			break
		}
	}
	return last, tried
}

func (l *load) call(ctx context.Context, index int, next item, timeout time.Duration) (check.Call, txOutcome) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	l.open[index].Add(1)
	defer l.open[index].Add(-1)
	call := check.Call{
		Tx: next.tx.Key(), Node: l.network.Manifest().Nodes[index].Name, Access: next.access, Sent: time.Since(l.start),
	}
	result, err := l.network.Client(index).BroadcastTxCommit(ctx, next.tx)
	call.Answered = time.Since(l.start)
	switch {
	case err != nil:
		return call, unconfirmedBy(err)
	case result.CheckTx.IsErr():
		return call, txOutcome{refused, result.CheckTx.Code, result.CheckTx.Log}
	}
	call.Height = result.Height
	if call.Access != nil && !call.Access.Write {
		call.Access.Value = string(result.TxResult.Data)
	}
	return call, executed(&result.TxResult)
}

// lookUp finds out whether an earlier attempt reached a block after all.
func (l *load) lookUp(ctx context.Context, index int, call check.Call, outcome txOutcome) (check.Call, txOutcome) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	found, err := l.network.Client(index).Tx(ctx, call.Tx[:], false)
	if err != nil {
		return call, outcome
	}
	call.Height, call.Answered = found.Height, time.Since(l.start)
	return call, executed(&found.TxResult)
}

// record replaces what was known of an ordered transaction that has been sent again.
func (l *load) record(call check.Call, outcome txOutcome) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if at, again := l.unconfirmed[call.Tx]; again {
		call.Sent = l.calls[at].Sent
		l.calls[at], l.outcomes[at] = call, outcome
		return
	}
	if l.ordered && call.Height == 0 {
		l.unconfirmed[call.Tx] = len(l.calls)
	}
	l.calls, l.outcomes = append(l.calls, call), append(l.outcomes, outcome)
}
