package links

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/directory"
	"github.com/oortbft/oort/p2p/internal/metrics"
	"github.com/oortbft/oort/p2p/internal/transport"
)

// A Link is one connection, from its first byte to its last. Handlers and other rooms see it only if
// it is admitted.
type Link struct {
	table    *Table
	conn     network.Conn
	id       peer.ID
	idText   string
	outbound bool
	opened   time.Time
	// hearing is when bytes last arrived.
	hearing        *transport.Hearing
	correspondence *directory.Correspondence

	ctx context.Context
	end context.CancelCauseFunc
	// done is closed after the last call to a handler, and shared once libp2p's services may use the link.
	done, shared chan struct{}

	// arrivals holds the streams that the dialler opened, until set-up takes them.
	arrivals [streamCount]chan network.Stream
	streams  [streamCount]network.Stream
	// waitingStreams counts incoming streams that nothing serves yet, and visitors' streams.
	waitingStreams atomic.Int32

	// These are fixed before the link is admitted.
	theirs    hello
	validator []byte
	relays    int
	setUpTook time.Duration
	// replaced holds the links whose handlers must finish before this one's begin.
	replaced []chan struct{}

	queues  [link.LaneCount]sendQueue
	traffic metrics.Traffic
	// trusted is set for validators and configured peers, which have bounds of their own.
	trusted atomic.Bool
	// unheardFor counts the peer's heartbeats in a row that said that nothing reaches it from here,
	// and lastUnheard is when the last of them came.
	unheardFor  atomic.Int32
	lastUnheard transport.Hearing
	heartbeats  atomic.Int64
	clock       peerClock
	roundTrip   roundTripMeter
	// twin is the instance of another process that has been found to run with the peer's key.
	twin atomic.Uint64
}

var (
	_ link.Peer  = (*Link)(nil)
	_ link.Timed = (*Link)(nil)
)

// ID implements link.Peer.
func (l *Link) ID() string { return l.idText }

// Validator implements link.Peer.
func (l *Link) Validator() []byte { return l.validator }

// Peer is the ID in libp2p's type.
func (l *Link) Peer() peer.ID { return l.id }

// Conn is the connection beneath.
func (l *Link) Conn() network.Conn { return l.conn }

// Context ends with the link.
func (l *Link) Context() context.Context { return l.ctx }

// Relays counts the nodes that the link passes through.
func (l *Link) Relays() int { return l.relays }

// Outbound says that this node dialled.
func (l *Link) Outbound() bool { return l.outbound }

// Trusted says that the peer is a validator or configured.
func (l *Link) Trusted() bool { return l.trusted.Load() }

// Record is the one that the peer showed, or nil. Another may outrank it.
func (l *Link) Record() *directory.Record { return l.theirs.record }

// Said is what the peer says of itself.
func (l *Link) Said() (info Info, addresses []string) { return l.theirs.info, l.theirs.addresses }

// Observed is where the peer says that it sees this node, or empty.
func (l *Link) Observed() string { return l.theirs.observed }

// Opened is when the connection was made.
func (l *Link) Opened() time.Time { return l.opened }

// SetUpTook is a round trip or two.
func (l *Link) SetUpTook() time.Duration { return l.setUpTook }

// RoundTrip implements link.Timed. Until a heartbeat has been echoed, the time that set-up took stands in.
func (l *Link) RoundTrip() time.Duration { return cmp.Or(l.roundTrip.estimate(), l.setUpTook) }

// HeardFor is how much of the peer's time has reached this node, going by its heartbeats. It falls behind
// the clock when they wait behind other data.
func (l *Link) HeardFor() time.Duration {
	return time.Duration(l.heartbeats.Load()) * heartbeatInterval
}

// Traffic is what the link has carried.
func (l *Link) Traffic() *metrics.Traffic { return &l.traffic }

// CountSent adds to the link's traffic and to the network's.
func (l *Link) CountSent(channel, bytes int) {
	l.traffic.Sent[channel].Add(int64(bytes))
	l.table.config.Metrics.Traffic.Sent[channel].Add(int64(bytes))
}

// CountReceived adds to the link's traffic and to the network's.
func (l *Link) CountReceived(channel, bytes int) {
	l.traffic.Received[channel].Add(int64(bytes))
	l.table.config.Metrics.Traffic.Received[channel].Add(int64(bytes))
}

// End takes the link down, and holds nothing against the peer.
func (l *Link) End(reason error) { l.end(reason) }

// Drop implements link.Peer.
func (l *Link) Drop(reason error) {
	if l.ctx.Err() != nil {
		return
	}
	pause := strangerPause
	if l.trusted.Load() {
		pause = trustedPause
	}
	l.table.pause(l.id, pause)
	l.End(&farewell{reason: reason.Error(), pause: pause})
	l.table.config.Metrics.Drops.WithLabelValues("misbehaviour").Inc()
	l.table.config.Log.Complain(l.id, "Dropped a peer", reason)
}

// Usable says that the link is up and that traffic has lately passed both ways.
func (l *Link) Usable() bool {
	return l != nil && l.ctx.Err() == nil && l.hearing.Silence() < silenceLimit && !l.unheard()
}

// unheard says that the link carries one way only. One such heartbeat may be from a peer that has
// just woken, and an old one may have been taken back by one that is stuck behind other data.
func (l *Link) unheard() bool {
	return l.unheardFor.Load() > 1 && l.lastUnheard.Silence() < silenceLimit
}

// sleep ends early if the link does.
func (l *Link) sleep(duration time.Duration) {
	select {
	case <-time.After(duration):
	case <-l.ctx.Done():
	}
}

// Await polls until the condition holds, the link ends or the time is up. It counts its own sleeps
// and not the clock, so that a stall of this process uses none of the time.
func (l *Link) Await(limit time.Duration, condition func() bool) {
	const step = 20 * time.Millisecond
	for slept := time.Duration(0); slept < limit && l.ctx.Err() == nil && !condition(); slept += step {
		l.sleep(step)
	}
}
