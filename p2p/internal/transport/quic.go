package transport

import (
	"crypto/hkdf"
	"crypto/sha256"
	"errors"
	"reflect"

	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	"github.com/quic-go/quic-go"
)

// QUIC's streams share one window for the connection, and a stream that is not read keeps its part of that. With
// libp2p's figures two stalled lanes hold all of it, and votes wait. The window is renewed only once a quarter of it
// has been read, so three quarters of this one must exceed what every lane but that of votes, and gossip, can hold.
const (
	quicStreamWindow     = 6 << 20
	quicConnectionWindow = 8 * quicStreamWindow
)

// newQUICSockets derives its keys from the node key, so that a node that restarts can at once reset
// the connections that its peers still hold.
func (h *Host) newQUICSockets() (*quicreuse.ConnManager, error) {
	secret, _ := h.config.Key.Raw() // an ed25519 key is its own bytes
	keys, err := hkdf.Key(sha256.New, secret, nil, "oort/quic/1", 64)
	if err != nil {
		return nil, err
	}
	options := []quicreuse.Option{
		quicreuse.VerifySourceAddress(h.resources.VerifySourceAddress),
		quicreuse.ConnContext(h.resources.chargeQUIC),
	}
	if h.config.Metrics != nil {
		options = append(options, quicreuse.EnableMetrics(h.config.Metrics))
	}
	sockets, err := quicreuse.NewConnManager(
		quic.StatelessResetKey(keys[:32]), quic.TokenGeneratorKey(keys[32:]), options...)
	if err != nil {
		return nil, err
	}
	configs, err := quicConfigs(sockets)
	if err != nil {
		return nil, errors.Join(err, sockets.Close())
	}
	for _, config := range configs {
		config.MaxStreamReceiveWindow = quicStreamWindow
		config.InitialConnectionReceiveWindow = quicConnectionWindow
		config.MaxConnectionReceiveWindow = quicConnectionWindow
	}
	return sockets, nil
}

// quicConfigs returns the settings for dialling and for listening. libp2p has no option for either, and shows only the
// first.
func quicConfigs(sockets *quicreuse.ConnManager) ([]*quic.Config, error) {
	server := reflect.ValueOf(sockets).Elem().FieldByName("serverConfig")
	if !server.IsValid() || server.Type() != reflect.TypeFor[*quic.Config]() || server.IsNil() {
		return nil, errors.New("this version of go-libp2p hides QUIC's settings elsewhere: use that of Oort's go.mod")
	}
	return []*quic.Config{sockets.ClientConfig(), (*quic.Config)(server.UnsafePointer())}, nil
}
