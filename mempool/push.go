package mempool

import (
	"context"
	"time"

	"github.com/oortbft/oort/internal/link"
)

const (
	// maxPushBytes bounds a push, unless it is of one transaction.
	maxPushBytes = 64 << 10
	// A window is what may be on its way to one peer. Two pushes always may, whatever their size.
	minWindow      = 256 << 10
	maxWindow      = 8 << 20
	windowStep     = 32 << 10
	windowCutParts = 8
	// queueingTarget is the delay that pushes may add to a link. On TCP, votes wait behind them.
	queueingTarget = 200 * time.Millisecond
	// Two clocks drift apart by less than one part in driftParts.
	driftParts         = 5000
	roundTripSmoothing = 4
	// maxPause keeps a peer that has stalled once from being sent little for long.
	maxPause = 250 * time.Millisecond
	// maxOpenPushes bounds what is remembered for a peer that acknowledges nothing.
	maxOpenPushes = 1024
)

// A pusher sends one peer the clients' transactions that go by push, in order. It widens its window while they
// arrive promptly, and narrows it while they queue. It goes by the way there alone, as LEDBAT does: acknowledgements
// queue behind the peer's own pushes, and giving way to those would leave this direction idle.
// Its changing fields belong to pool.mu.
type pusher struct {
	pool  *floodPool
	peer  link.Peer
	ready signal
	// sent and acknowledged are serials in the pool's queue.
	sent, acknowledged uint64
	open               []push
	openBytes, window  int
	probing            bool
	roundTrip          time.Duration
	// quickest is the shortest way there as of quickestAt, plus the difference between the two clocks.
	quickest   time.Duration
	quickestAt time.Time
}

// A push is one that has not been acknowledged.
type push struct {
	last   uint64
	bytes  int
	sentAt time.Time
}

// newPusher needs p.mu.
func newPusher(p *floodPool, peer link.Peer) *pusher {
	return &pusher{
		pool: p, peer: peer, ready: newSignal(), sent: p.queue.pushed, acknowledged: p.queue.pushed, window: minWindow,
	}
}

func (s *pusher) run(ctx context.Context) {
	for s.ready.wait(ctx) {
		final := s.pool.Network.ReachesValidators()
		for ctx.Err() == nil {
			next, pause := s.next(final)
			if len(next.txs) == 0 {
				break
			}
			s.peer.Send(link.Txs, next.encode())
			time.Sleep(pause)
		}
		time.Sleep(batchInterval)
	}
}

// pause spreads a window over a little less than a round trip. Acknowledgements come in clumps, and pushes sent in
// clumps would hold up this node's own acknowledgements in turn, until the two directions took turns.
func (s *pusher) pause(bytes int) time.Duration {
	const haste = 1.25
	share := float64(bytes) / float64(max(s.window, 2*bytes))
	return min(time.Duration(float64(s.roundTrip)*share/haste), maxPause)
}

// next is empty if there is nothing to send, or the window is full.
func (s *pusher) next(final bool) (next message, pause time.Duration) {
	p := s.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	next = message{kind: kindPush, stamp: p.history.height, final: final}
	if len(s.open) >= maxOpenPushes || (len(s.open) >= 2 && s.openBytes >= s.window) {
		return next, 0
	}
	bytes := 0
	for e := range p.queue.after(s.sent) {
		if e.route != byPush {
			continue
		}
		if len(next.txs) == maxBatchTxs || (len(next.txs) > 0 && bytes+len(e.tx) > maxPushBytes) {
			break
		}
		next.txs, bytes, s.sent = append(next.txs, e.tx), bytes+len(e.tx), e.serial
		if e.spreadAt.IsZero() {
			e.spreadAt = spreadTime(final)
		}
	}
	if len(next.txs) > 0 {
		s.probing = s.probing || len(s.open) == 0
		s.open = append(s.open, push{last: s.sent, bytes: bytes, sentAt: time.Now()})
		s.openBytes += bytes
	}
	return next, s.pause(bytes)
}

// acknowledge closes the oldest push. It needs pool.mu.
func (s *pusher) acknowledge(ack message) error {
	if len(s.open) == 0 {
		return errUnasked
	}
	oldest := s.open[0]
	took := time.Duration(ack.stamp-steadyMicroseconds(oldest.sentAt)) * time.Microsecond
	s.quickest += time.Since(s.quickestAt) / driftParts
	if s.quickestAt.IsZero() || took < s.quickest {
		s.quickest = took
	}
	s.quickestAt = time.Now()
	s.roundTrip += (time.Since(oldest.sentAt) - s.roundTrip) / roundTripSmoothing
	s.resize(oldest.bytes, took-s.quickest)
	s.open, s.openBytes, s.acknowledged = s.open[1:], s.openBytes-oldest.bytes, oldest.last
	s.ready.raise()
	return nil
}

// resize widens the window by half in each round trip until pushes first queue. From then until the link is idle it adds a
// fixed amount or takes off a part, by which the links that share an upload come to equal shares.
func (s *pusher) resize(bytes int, queued time.Duration) {
	s.probing = s.probing && queued < queueingTarget/4
	switch {
	case queued > queueingTarget:
		s.window -= bytes / windowCutParts
	case 2*s.openBytes < s.window: // it is not what holds pushes back
	case s.probing:
		s.window += bytes / 2
	default:
		s.window += int(int64(bytes) * windowStep / int64(s.window))
	}
	s.window = min(max(s.window, minWindow), maxWindow)
}

var processStart = time.Now()

// steadyMicroseconds reads a clock that is never set, and starts far above zero.
func steadyMicroseconds(t time.Time) int64 { return 1<<52 + t.Sub(processStart).Microseconds() }

// acknowledgement says that a push has just been read.
func acknowledgement() []byte {
	return message{kind: kindAck, stamp: steadyMicroseconds(time.Now())}.encode()
}
