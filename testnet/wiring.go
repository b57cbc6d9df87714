package testnet

import (
	"fmt"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet/internal/homes"
)

// Wiring is a node's place in a local network. Its addresses are host:port.
type Wiring struct {
	Name, Home, App            string
	P2P, RPC, Metrics, Profile string
	Peers                      []Route
	Settings                   []string
}

// A Route is the loopback port through which a node reaches the one that lives in Home.
type Route struct {
	Home string
	Port int
}

// configureOort keeps whatever else a user has changed in the node's config.toml.
func configureOort(w Wiring) error {
	config, err := node.LoadConfig(w.Home)
	if err != nil {
		return err
	}
	if err := applySettings(config, w.Settings); err != nil {
		return err
	}
	config.ProxyApp = w.App
	config.App.ReplayUnfinished = true // a machine starts its application and its node together
	config.RPC.ListenAddress = "tcp://" + w.RPC
	config.Instrumentation.PrometheusListenAddr = w.Metrics
	if config.RPC.PprofListenAddress != "" {
		config.RPC.PprofListenAddress = w.Profile
	}
	config.P2P.ListenAddresses = []string{"tcp://" + w.P2P}
	config.P2P.PEX = false
	config.P2P.PersistentPeers = nil
	for _, peer := range w.Peers {
		address, err := homes.PeerAddress(fmt.Sprintf("/ip4/127.0.0.1/tcp/%d", peer.Port), peer.Home)
		if err != nil {
			return err
		}
		config.P2P.PersistentPeers = append(config.P2P.PersistentPeers, address)
	}
	return config.Save()
}
