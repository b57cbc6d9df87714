package links

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/hello"
	"github.com/oortbft/oort/p2p/internal/lanes"
	"github.com/oortbft/oort/p2p/internal/liveness"
	"github.com/oortbft/oort/p2p/internal/metrics"
)

// A Link is one connection as handlers and other packages see it, which they do only once it is admitted.
// Its session runs it.
type Link struct {
	table *Table
	conn  network.Conn
	remote
	ctx context.Context
	end context.CancelCauseFunc
	// done is closed after the last call to a handler, and shared once libp2p's services may use the link.
	done, shared chan struct{}

	liveness *liveness.Monitor
	queues   [link.LaneCount]*lanes.Queue
	traffic  *metrics.LinkTraffic
	// trusted is set for validators and configured peers, which have bounds of their own.
	trusted atomic.Bool
	// duplicate is the instance of another process that has been found to run with the peer's key.
	duplicate atomic.Uint64
}

var (
	_ link.Peer   = (*Link)(nil)
	_ link.Timed  = (*Link)(nil)
	_ link.Ranked = (*Link)(nil)
)

// Conn is the connection beneath.
func (l *Link) Conn() network.Conn { return l.conn }

// Context ends with the link.
func (l *Link) Context() context.Context { return l.ctx }

// Trusted says that the peer is a validator or configured.
func (l *Link) Trusted() bool { return l.trusted.Load() }

// Liveness is what the heartbeats show.
func (l *Link) Liveness() *liveness.Monitor { return l.liveness }

// RoundTrip implements link.Timed.
func (l *Link) RoundTrip() time.Duration { return l.liveness.RoundTrip() }

// Usable says that the link is up and that traffic has lately passed both ways.
func (l *Link) Usable() bool { return l != nil && l.ctx.Err() == nil && l.liveness.Alive() }

// Traffic counts what the link carries.
func (l *Link) Traffic() *metrics.LinkTraffic { return l.traffic }

// Send implements link.Peer.
func (l *Link) Send(lane link.Lane, frame []byte) {
	if l.ctx.Err() != nil {
		return
	}
	l.table.limits.NoteFrame(lane, len(frame))
	queue, limit := l.queues[lane], l.table.limits.Queue(lane)
	if !queue.Push(frame, limit) {
		l.table.overflow(l, fmt.Errorf("over %d bytes are waiting in its %s lane", limit, metrics.ChannelNames[lane]))
	} else if queue.Bytes() > strangerAllowance && !l.Trusted() {
		l.table.enforceStrangerBudget()
	}
}

// Queued is the bytes that wait in a lane.
func (l *Link) Queued(lane link.Lane) int64 { return l.queues[lane].Bytes() }

// End takes the link down, and holds nothing against the peer.
func (l *Link) End(reason error) { l.end(reason) }

// Drop implements link.Peer.
func (l *Link) Drop(reason error) {
	if l.ctx.Err() != nil {
		return
	}
	pause := strangerPause
	if l.Trusted() {
		pause = trustedPause
	}
	l.table.pause(l.id, pause)
	l.End(&goodbye{reason: reason.Error(), pause: pause})
	l.table.config.Metrics.Drops.WithLabelValues("misbehaviour").Inc()
	l.table.config.Log.Complain(l.id, "Dropped a peer", reason)
}

// Share lets libp2p's services use the link.
func (l *Link) Share() { close(l.shared) }

// Shared says that the link is up, and that they may.
func (l *Link) Shared() bool {
	if l == nil {
		return false
	}
	select {
	case <-l.shared:
		return l.ctx.Err() == nil
	default:
		return false
	}
}

// remote is who is at the other end of a link. It is fixed before the link is admitted.
type remote struct {
	id        peer.ID
	idText    string
	outbound  bool
	relays    int
	hello     hello.Hello
	validator []byte
}

// ID implements link.Peer.
func (r *remote) ID() string { return r.idText }

// Validator implements link.Peer.
func (r *remote) Validator() []byte { return r.validator }

// Peer is the ID in libp2p's type.
func (r *remote) Peer() peer.ID { return r.id }

// Outbound says that this node dialled.
func (r *remote) Outbound() bool { return r.outbound }

// Relays counts the nodes that the link passes through.
func (r *remote) Relays() int { return r.relays }

// Hello is what the peer has said of itself, and must not be changed. Another record may outrank the one in it.
func (r *remote) Hello() *hello.Hello { return &r.hello }
