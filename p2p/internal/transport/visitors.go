package transport

import (
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
)

// ServeVisitors answers identify and ping, which any libp2p host may call. It must follow Listen.
func (h *Host) ServeVisitors(agent string) error {
	ping.NewPingService(h)
	service, err := identify.NewIDService(answerer{h}, identify.UserAgent(agent), identify.DisableSignedPeerRecord())
	if err != nil {
		return err
	}
	service.Start()
	h.closers = append(h.closers, service)
	return nil
}

// IsForVisitors says whether a protocol is served to a connection that is no link.
func IsForVisitors(name protocol.ID) bool { return name == identify.ID || name == ping.ID }

// An answerer is the host as identify sees it. That hears of no connection and takes no push, so it
// asks nothing of peers and believes nothing that they say.
type answerer struct{ *Host }

func (a answerer) Network() network.Network { return unannounced{a.swarm} }

func (a answerer) SetStreamHandler(name protocol.ID, handler network.StreamHandler) {
	if name != identify.IDPush {
		a.Host.SetStreamHandler(name, handler)
	}
}

type unannounced struct{ network.Network }

func (unannounced) Notify(network.Notifiee) {}
