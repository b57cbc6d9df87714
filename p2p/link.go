package p2p

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/oortbft/oort/internal/link"
)

// A peerLink is one connection, from its first byte to its last. Handlers see it, as a link.Peer,
// only if it is admitted.
type peerLink struct {
	net      *Network
	conn     network.Conn
	id       peer.ID
	idText   string
	outbound bool
	opened   time.Time
	// hearing is when bytes last arrived.
	hearing *hearing

	ctx context.Context
	end context.CancelCauseFunc
	// done is closed after the last call to a handler, and gossiping once gossipsub may use the link.
	done, gossiping chan struct{}

	// arrivals holds the streams that the dialler opened, until set-up takes them.
	arrivals [streamCount]chan network.Stream
	streams  [streamCount]network.Stream
	// waitingStreams counts incoming streams that nothing serves yet.
	waitingStreams atomic.Int32

	// These are fixed before the link is admitted.
	theirs    hello
	validator []byte
	relays    int
	setUpTook time.Duration
	// replaced holds the links whose handlers must finish before this one's begin.
	replaced []chan struct{}

	queues         [link.LaneCount]sendQueue
	sent, received atomic.Int64
	gossipRate     *rate.Limiter
	// trusted is set for validators and configured peers, which have bounds of their own.
	trusted atomic.Bool
	// unheardFor counts the peer's heartbeats in a row that said that nothing reaches it from here,
	// and lastUnheard is when the last of them came.
	unheardFor  atomic.Int32
	lastUnheard hearing

	// These belong to Network.mu.
	telling       telling
	reach         map[peer.ID]int
	reserveAt     time.Time
	lastGossiping time.Time
}

var _ link.Peer = (*peerLink)(nil)

// ID implements link.Peer.
func (l *peerLink) ID() string { return l.idText }

// Validator implements link.Peer.
func (l *peerLink) Validator() []byte { return l.validator }

// Drop implements link.Peer.
func (l *peerLink) Drop(reason error) {
	if l.ctx.Err() != nil {
		return
	}
	pause := strangerPause
	if l.trusted.Load() {
		pause = trustedPause
	}
	l.net.pause(l.id, pause)
	l.end(&farewell{reason: reason.Error(), pause: pause})
	l.net.metrics.drops.WithLabelValues("misbehaviour").Inc()
	l.net.complain(l.id, "Dropped a peer", reason)
}

// usable says that the link is up and that traffic has lately passed both ways.
func (l *peerLink) usable() bool {
	return l != nil && l.ctx.Err() == nil && l.hearing.silence() < silenceLimit && !l.unheard()
}

// unheard says that the link carries one way only. One such heartbeat may be from a peer that has
// just woken, and an old one may have been taken back by one that is stuck behind other data.
func (l *peerLink) unheard() bool {
	return l.unheardFor.Load() > 1 && l.lastUnheard.silence() < silenceLimit
}

// sleep ends early if the link does.
func (l *peerLink) sleep(duration time.Duration) {
	select {
	case <-time.After(duration):
	case <-l.ctx.Done():
	}
}

// await polls until the condition holds, the link ends or the time is up. It counts its own sleeps
// and not the clock, so that a stall of this process uses none of the time.
func (l *peerLink) await(limit time.Duration, condition func() bool) {
	const step = 20 * time.Millisecond
	for slept := time.Duration(0); slept < limit && l.ctx.Err() == nil && !condition(); slept += step {
		l.sleep(step)
	}
}

// serve runs an admitted link until it ends.
func (l *peerLink) serve() {
	var control, lanes sync.WaitGroup
	defer control.Wait()
	control.Go(func() { l.end(l.writeControl()) })
	control.Go(func() { l.end(l.readControl()) })

	for _, done := range l.replaced {
		<-done
	}
	l.replaced = nil
	defer close(l.done)
	if l.ctx.Err() != nil {
		return
	}

	for _, handler := range l.net.handlers {
		handler.PeerUp(l)
	}
	lanes.Go(func() { l.net.gossip.join(l) })
	for lane := range link.LaneCount {
		stream := l.streams[lane]
		if l.net.lanes[lane] == nil {
			lanes.Go(func() { l.end(discard(stream)) })
			continue
		}
		lanes.Go(func() { l.end(l.writeLane(lane, stream)) })
		lanes.Go(func() { l.end(l.readLane(lane, stream)) })
	}

	<-l.ctx.Done()
	// A reset would end the link at the peer before it had read the farewell.
	for _, stream := range l.streams[:link.LaneCount] {
		_ = stream.SetDeadline(time.Now())
	}
	lanes.Wait()
	for _, handler := range l.net.handlers {
		handler.PeerDown(l)
	}
	for lane := range l.queues {
		l.queues[lane].takeAll()
	}
}

var errLaneClosed = errors.New("the peer closed a lane")

func discard(r io.Reader) error {
	if _, err := io.Copy(io.Discard, r); err != nil {
		return err
	}
	return errLaneClosed
}
