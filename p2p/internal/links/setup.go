package links

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/transport"
)

// The dialler opens all of a link's streams at once, and writes each one's number on it. The lanes
// come first. The protocol ID has no version, because the hello does.
const (
	linkProtocol  = "/oort/link"
	controlStream = int(link.LaneCount)
	streamCount   = controlStream + 1
)

// A silent link has lastChance to speak before it is replaced, unless it has had longSilence.
const (
	lastChance  = 300 * time.Millisecond
	longSilence = 10 * time.Second
)

var (
	errSetUpTimeout = errors.New("the peer did not finish setting up the link")
	errDisconnected = errors.New("the connection closed")
	errKeyType      = errors.New("its node key is not an ed25519 key")
)

// connected starts a link on a new connection. The swarm calls it before it accepts any stream.
func (t *Table) connected(_ network.Network, conn network.Conn) {
	l := &Link{
		table: t, conn: conn, id: conn.RemotePeer(), idText: conn.RemotePeer().String(), opened: time.Now(),
		hearing: transport.HearingOf(conn), done: make(chan struct{}), shared: make(chan struct{}),
		correspondence: t.config.Directory.Correspond(conn.RemotePeer(), conn.RemoteMultiaddr()),
	}
	l.ctx, l.end = context.WithCancelCause(t.ctx)
	l.relays, l.outbound = transport.Dialled(conn)
	for i := range l.arrivals {
		l.arrivals[i] = make(chan network.Stream, 1)
	}
	for lane := range l.queues {
		l.queues[lane].wake = make(chan struct{}, 1)
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() != nil {
		return // closing the swarm closes the connection
	}
	t.conns[conn] = l
	t.tasks.Go(l.run)
}

func (t *Table) disconnected(_ network.Network, conn network.Conn) {
	if l := t.linkOn(conn); l != nil {
		// The control stream may still hold the peer's farewell, which says more.
		time.AfterFunc(farewellTimeout, func() { l.End(errDisconnected) })
	}
}

func (t *Table) linkOn(conn network.Conn) *Link {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.conns[conn]
}

// run owns the connection.
func (l *Link) run() {
	defer l.table.config.Metrics.Connection(l.conn, l.outbound)()
	defer l.table.remove(l)
	defer l.conn.Close()
	// Closing the connection frees whatever is blocked on it, once a farewell has had its time.
	context.AfterFunc(l.ctx, func() {
		if _, polite := errors.AsType[*farewell](context.Cause(l.ctx)); polite {
			select {
			case <-time.After(farewellTimeout):
			case <-l.table.ctx.Done():
			}
		}
		_ = l.conn.Close()
	})

	timeout := time.AfterFunc(transport.SetUpTimeout, func() { l.End(errSetUpTimeout) })
	err := l.setUp()
	timeout.Stop()
	if err == nil {
		l.serve()
		return
	}
	l.End(err)
	if refusal, polite := errors.AsType[*farewell](err); polite {
		stream := l.streams[controlStream]
		_, _ = stream.Write(appendFrame(nil, refusal.encode()))
		_ = discard(stream) // closing first could lose what was just written
	}
}

// setUp returns nil once the link is admitted. It takes one round trip, or one and a half.
func (l *Link) setUp() error {
	if err := l.waitFor(l.table.started); err != nil {
		return err
	}
	for i := range l.streams {
		if err := l.getStream(i); err != nil {
			return err
		}
	}
	if err := l.exchangeHellos(); err != nil {
		return err
	}
	if err := l.refuseTwin(); err != nil {
		return err
	}
	// Both nodes may have dialled. The one with the lower ID picks the connection, and its first
	// heartbeat tells the other.
	if !l.arbitrates() {
		if err := l.readControlMessage(); err != nil {
			return err
		}
	}
	l.setUpTook = time.Since(l.opened)
	if l.arbitrates() {
		l.giveLastChance()
	}
	// The peer's first heartbeat may be a round trip away.
	l.hearing.ExpectAfter(l.setUpTook)
	return l.table.admit(l)
}

// giveLastChance lets the link that l would replace speak first. When the silence was an overloaded
// process and not the path, both connections wake together, and replacing the old one would have
// everything sent again at the worst of times.
func (l *Link) giveLastChance() {
	old := l.table.To(l.id)
	if old != nil && l.relays >= old.relays && old.hearing.Silence() < longSilence {
		l.Await(lastChance+l.setUpTook, func() bool { return old.Usable() || old.ctx.Err() != nil })
	}
}

func (l *Link) arbitrates() bool { return l.table.self < l.id }

func (l *Link) getStream(number int) (err error) {
	if !l.outbound {
		select {
		case l.streams[number] = <-l.arrivals[number]:
			return nil
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		}
	}
	if l.streams[number], err = transport.OpenStream(l.ctx, l.conn, linkProtocol); err != nil {
		return err
	}
	_, err = l.streams[number].Write([]byte{byte(number)})
	return err
}

// acceptStream hands one of the dialler's streams to set-up.
func (l *Link) acceptStream(stream network.Stream) {
	var number [1]byte
	if _, err := io.ReadFull(stream, number[:]); err == nil && int(number[0]) < streamCount {
		select {
		case l.arrivals[number[0]] <- stream:
			return
		default:
		}
	}
	_ = stream.Reset()
}
