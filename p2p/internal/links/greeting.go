package links

import (
	"errors"
	"fmt"

	cryptopb "github.com/libp2p/go-libp2p/core/crypto/pb"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/p2p/internal/address"
)

func (l *Link) exchangeHellos() error {
	ours := l.ownHello()
	stream := l.streams[controlStream]
	if _, err := stream.Write(appendFrame(nil, ours.encode())); err != nil {
		return err
	}
	frame, err := readFrame(stream, controlLimit)
	if err != nil && !errors.Is(err, errFrameTooLong) {
		return err
	}
	if err == nil {
		err = l.checkHello(ours, frame)
	}
	if err == nil {
		err = l.table.config.Filter(l.ctx, l.conn)
	}
	if err != nil {
		l.table.config.Metrics.Drops.WithLabelValues("refused").Inc()
		l.table.config.Log.Complain(l.id, "Refused a peer", err)
		l.table.Postpone(l.id, RefusalPause)
		return &farewell{reason: "your hello was refused", pause: RefusalPause}
	}
	if address.IsRelayed(l.conn.RemoteMultiaddr()) && !l.outbound {
		l.relays = max(1, l.theirs.relays)
	}
	return nil
}

func (l *Link) checkHello(ours hello, frame []byte) (err error) {
	if l.theirs, err = decodeHello(frame); err != nil {
		return fmt.Errorf("reading its hello: %w", err)
	}
	if err := ours.mismatch(l.theirs); err != nil {
		return err
	}
	if l.conn.RemotePublicKey().Type() != cryptopb.KeyType_Ed25519 {
		return errKeyType
	}
	if l.id == l.table.self {
		return errors.New("it has this node's own node key: give each node its own node_key.json")
	}
	if l.theirs.record != nil {
		return l.theirs.record.VerifyFor(ours.chainID, l.id)
	}
	return nil
}

// ownHello leaves this node's addresses out of a relayed link: it may be hiding behind a sentry.
func (l *Link) ownHello() hello {
	config := l.table.config
	h := hello{
		version: link.WireVersion, chainID: config.ChainID, genesisHash: config.GenesisHash, settings: config.Settings,
		info: config.Info, relays: l.relays, instance: l.table.instance, record: config.Directory.Record(),
	}
	if remote := l.conn.RemoteMultiaddr(); address.IsRelayed(remote) {
		h.info.RPCAddress = ""
	} else {
		h.addresses, h.observed = l.table.Addresses(), remote.String()
	}
	return h
}
