package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	cryptopb "github.com/libp2p/go-libp2p/core/crypto/pb"
	"github.com/libp2p/go-libp2p/core/network"
	"golang.org/x/time/rate"

	"github.com/oortbft/oort/internal/link"
)

// The dialler opens all of a link's streams at once, and writes each one's number on it. The lanes
// come first. The protocol ID has no version, because the hello does.
const (
	linkProtocol  = "/oort/link"
	controlStream = int(link.LaneCount)
	streamCount   = controlStream + 1
)

// setUpTimeout bounds a handshake, and then the hellos. Each takes up to three round trips.
const setUpTimeout = time.Minute

// A silent link has lastChance to speak before it is replaced, unless it has had longSilence.
const (
	lastChance  = 300 * time.Millisecond
	longSilence = 10 * time.Second
)

var (
	errSetUpTimeout = errors.New("the peer did not finish setting up the link")
	errDisconnected = errors.New("the connection closed")
	errClosing      = errors.New("this node is stopping")
)

// connected starts a link on a new connection. The swarm calls it before it accepts any stream.
func (n *Network) connected(_ network.Network, conn network.Conn) {
	l := &peerLink{
		net: n, conn: conn, id: conn.RemotePeer(), idText: conn.RemotePeer().String(), opened: time.Now(),
		done: make(chan struct{}), gossiping: make(chan struct{}),
		gossipRate: rate.NewLimiter(gossipMessagesPerSecond, gossipMessagesPerSecond),
	}
	l.ctx, l.end = context.WithCancelCause(n.ctx)
	if !conn.As(&l.hearing) {
		l.hearing = &hearing{}
	}
	var dialled *dialledConn
	if conn.As(&dialled) {
		l.outbound, l.relays = true, dialled.relays
	}
	for i := range l.arrivals {
		l.arrivals[i] = make(chan network.Stream, 1)
	}
	for lane := range l.queues {
		l.queues[lane].wake = make(chan struct{}, 1)
	}

	n.mu.Lock()
	defer n.mu.Unlock()
	if n.ctx.Err() != nil {
		return // closing the swarm closes the connection
	}
	n.conns[conn] = l
	n.tasks.Go(l.run)
}

func (n *Network) disconnected(_ network.Network, conn network.Conn) {
	if l := n.linkOn(conn); l != nil {
		// The control stream may still hold the peer's farewell, which says more.
		time.AfterFunc(farewellTimeout, func() { l.end(errDisconnected) })
	}
}

func (n *Network) linkOn(conn network.Conn) *peerLink {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.conns[conn]
}

// run owns the connection.
func (l *peerLink) run() {
	defer l.net.metrics.connection(l)()
	defer l.net.remove(l)
	defer l.conn.Close()
	// Closing the connection frees whatever is blocked on it, once a farewell has had its time.
	context.AfterFunc(l.ctx, func() {
		if _, polite := errors.AsType[*farewell](context.Cause(l.ctx)); polite {
			select {
			case <-time.After(farewellTimeout):
			case <-l.net.ctx.Done():
			}
		}
		_ = l.conn.Close()
	})

	timeout := time.AfterFunc(setUpTimeout, func() { l.end(errSetUpTimeout) })
	err := l.setUp()
	timeout.Stop()
	if err == nil {
		l.serve()
		return
	}
	l.end(err)
	if refusal, polite := errors.AsType[*farewell](err); polite {
		control := l.streams[controlStream]
		_, _ = control.Write(appendFrame(nil, refusal.encode()))
		_ = discard(control) // closing first could lose what was just written
	}
}

// setUp returns nil once the link is admitted. It takes one round trip, or one and a half.
func (l *peerLink) setUp() error {
	select {
	case <-l.net.started:
	case <-l.ctx.Done():
		return context.Cause(l.ctx)
	}
	for i := range l.streams {
		if err := l.getStream(i); err != nil {
			return err
		}
	}
	if err := l.exchangeHellos(); err != nil {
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
	l.hearing.expectAfter(l.setUpTook)
	return l.net.admit(l)
}

// giveLastChance lets the link that l would replace speak first. When the silence was an overloaded
// process and not the path, both connections wake together, and replacing the old one would have
// everything sent again at the worst of times.
func (l *peerLink) giveLastChance() {
	old := l.net.linkTo(l.id)
	if old != nil && l.relays >= old.relays && old.hearing.silence() < longSilence {
		l.await(lastChance+l.setUpTook, func() bool { return old.usable() || old.ctx.Err() != nil })
	}
}

func (l *peerLink) arbitrates() bool { return l.net.id < l.id }

func (l *peerLink) getStream(number int) (err error) {
	if !l.outbound {
		select {
		case l.streams[number] = <-l.arrivals[number]:
			return nil
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		}
	}
	if l.streams[number], err = openStream(l.ctx, l.conn, linkProtocol); err != nil {
		return err
	}
	_, err = l.streams[number].Write([]byte{byte(number)})
	return err
}

// acceptStream hands one of the dialler's streams to set-up.
func (l *peerLink) acceptStream(stream network.Stream) {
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

func (l *peerLink) exchangeHellos() error {
	relayed := slices.ContainsFunc(l.conn.RemoteMultiaddr(), isCircuit)
	ours := l.net.hello(relayed)
	ours.relays = l.relays
	control := l.streams[controlStream]
	if _, err := control.Write(appendFrame(nil, ours.encode())); err != nil {
		return err
	}
	frame, err := readFrame(control, controlLimit)
	if err != nil && !errors.Is(err, errFrameTooLong) {
		return err
	}
	if err == nil {
		err = l.checkHello(ours, frame)
	}
	if err != nil {
		l.net.metrics.drops.WithLabelValues("refused").Inc()
		l.net.complain(l.id, "Refused a peer", err)
		l.net.postpone(l.id, refusalPause)
		return &farewell{reason: "your hello was refused", pause: refusalPause}
	}
	if relayed && !l.outbound {
		l.relays = max(1, l.theirs.relays)
	}
	return nil
}

func (l *peerLink) checkHello(ours hello, frame []byte) (err error) {
	if l.theirs, err = decodeHello(frame); err != nil {
		return fmt.Errorf("reading its hello: %w", err)
	}
	if err := ours.mismatch(l.theirs); err != nil {
		return err
	}
	if l.conn.RemotePublicKey().Type() != cryptopb.KeyType_Ed25519 {
		return errNodeKeyType
	}
	if l.id == l.net.id {
		return errors.New("it has this node's own node key: give each node its own node_key.json")
	}
	if l.theirs.record != nil {
		return l.theirs.record.verifyFor(ours.chainID, l.id)
	}
	return nil
}

// hello leaves this node's addresses out of a relayed link: it may be hiding behind a sentry.
func (n *Network) hello(relayed bool) hello {
	n.mu.Lock()
	defer n.mu.Unlock()
	h := hello{
		version: link.WireVersion, chainID: n.config.ChainID, genesisHash: n.config.GenesisHash,
		settings: n.config.Settings, info: n.config.Info, record: n.record,
	}
	if relayed {
		h.info.RPCAddress = ""
	} else {
		h.addresses = n.Addresses()
	}
	return h
}
