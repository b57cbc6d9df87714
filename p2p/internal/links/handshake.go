package links

import (
	"errors"
	"fmt"
	"time"

	cryptopb "github.com/libp2p/go-libp2p/core/crypto/pb"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/address"
	"github.com/oortbft/oort/p2p/internal/hello"
	"github.com/oortbft/oort/p2p/internal/lanes"
)

// A silent link has lastChance to speak before it is replaced, unless it has had longSilence.
const (
	lastChance  = 300 * time.Millisecond
	longSilence = 10 * time.Second
)

var errKeyType = errors.New("its node key is not an ed25519 key")

// A handshake turns a connection into a link. It takes one round trip, or one and a half.
type handshake struct{ *session }

// run returns once the link is admitted, with the links that it replaces.
func (h handshake) run() (replaced []*Link, err error) {
	l := h.link
	if err := h.getStreams(); err != nil {
		return nil, err
	}
	if err := h.exchangeHellos(); err != nil {
		return nil, err
	}
	if err := h.table.refuseDuplicate(l); err != nil {
		return nil, err
	}
	// Both nodes may have dialled. The one with the lower ID picks the connection, and its first
	// heartbeat tells the other.
	arbitrates := h.table.arbitrates(l)
	for !arbitrates && l.liveness.HeardFor() == 0 {
		if err := h.control.readMessage(); err != nil {
			return nil, err
		}
	}
	l.liveness.FinishSetUp()
	if arbitrates {
		h.giveLastChance()
	}
	// The peer's first heartbeat may be a round trip away.
	l.liveness.ExpectAfter(l.liveness.SetUpTook())
	return h.table.admit(l)
}

func (h handshake) getStreams() (err error) {
	l := h.link
	if err := waitFor(l.ctx, h.table.started); err != nil {
		return err
	}
	if l.outbound {
		err = h.streams.open(l.ctx, l.conn)
	} else {
		err = h.streams.await(l.ctx)
	}
	h.control.stream = h.streams.all[controlStream]
	return err
}

func (h handshake) exchangeHellos() error {
	l, config, ours := h.link, &h.table.config, h.ownHello()
	if err := h.control.write(ours.Encode()); err != nil {
		return err
	}
	frame, err := lanes.ReadFrame(h.control.stream, controlLimit)
	if err != nil && !errors.Is(err, lanes.ErrFrameTooLong) {
		return err
	}
	if err == nil {
		err = h.checkHello(ours, frame)
	}
	if err == nil {
		err = config.Filter(l.ctx, l.conn)
	}
	if err != nil {
		config.Metrics.Drops.WithLabelValues("refused").Inc()
		config.Log.Complain(l.id, "Refused a peer", err)
		h.table.Postpone(l.id, RefusalPause)
		return &goodbye{reason: "your hello was refused", pause: RefusalPause}
	}
	if address.IsRelayed(l.conn.RemoteMultiaddr()) && !l.outbound {
		l.relays = max(1, l.hello.Relays)
	}
	return nil
}

// ownHello leaves this node's addresses out of a relayed link: it may be hiding behind a sentry.
func (h handshake) ownHello() hello.Hello {
	config := &h.table.config
	ours := hello.Hello{
		Version: link.WireVersion, ChainID: config.ChainID, GenesisHash: config.GenesisHash, Settings: config.Settings,
		Info: config.Info, Relays: h.link.relays, Instance: h.table.instance, Record: config.Directory.Record(),
	}
	if remote := h.link.conn.RemoteMultiaddr(); address.IsRelayed(remote) {
		ours.Info.RPCAddress = ""
	} else {
		ours.Addresses, ours.Observed = h.table.Addresses(), remote.String()
	}
	return ours
}

func (h handshake) checkHello(ours hello.Hello, frame []byte) (err error) {
	l := h.link
	if l.hello, err = hello.Decode(frame); err != nil {
		return fmt.Errorf("reading its hello: %w", err)
	}
	if err := ours.Mismatch(l.hello); err != nil {
		return err
	}
	if l.conn.RemotePublicKey().Type() != cryptopb.KeyType_Ed25519 {
		return errKeyType
	}
	if l.id == h.table.self {
		return errors.New("it has this node's own node key: give each node its own node_key.json")
	}
	if l.hello.Record != nil {
		return l.hello.Record.VerifyFor(ours.ChainID, l.id)
	}
	return nil
}

// giveLastChance lets the link that this one would replace speak first. When the silence was an overloaded
// process and not the path, both connections wake together, and replacing the old one would have
// everything sent again at the worst of times.
func (h handshake) giveLastChance() {
	l, old := h.link, h.table.To(h.link.id)
	if old != nil && l.relays >= old.relays && old.liveness.Silence() < longSilence {
		Await(l.ctx, lastChance+l.liveness.SetUpTook(), func() bool { return old.Usable() || old.ctx.Err() != nil })
	}
}
