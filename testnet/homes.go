package testnet

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node"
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

func nodeName(index int) string { return fmt.Sprintf("node%d", index) }

func nodeHome(dir string, index int) string { return filepath.Join(dir, nodeName(index)) }

// createHomes gives every node its keys, a default configuration and the same genesis. mergeAlways
// suits an application whose PrepareProposal keeps only the limits of a block.
func createHomes(dir, chainID string, roster Roster, mergeAlways bool, shape func(*types.GenesisDoc) error) error {
	var configs []*node.Config
	var validators []types.GenesisValidator
	for index := range roster.Size() {
		config := node.DefaultConfig(nodeHome(dir, index))
		config.Moniker, config.ACS.FirstRound = nodeName(index), "agreement"
		if mergeAlways {
			config.ACS.Merge = "always"
		}
		configs = append(configs, config)
		identity, err := node.InitHome(config, nil)
		if err != nil {
			return err
		}
		switch owner, validates := roster.Validator(index); {
		case validates && owner == index:
			key := identity.PubKey
			validators = append(validators, types.GenesisValidator{Address: key.Address(), PubKey: key, Power: roster.Powers[index], Name: config.Moniker})
		case validates:
			key, err := os.ReadFile(configs[owner].PrivValidatorKeyFile())
			if err != nil {
				return err
			}
			if err := os.WriteFile(config.PrivValidatorKeyFile(), key, 0o600); err != nil {
				return err
			}
		}
	}
	genesis := node.NewGenesis(chainID, validators...)
	if shape != nil {
		if err := shape(genesis); err != nil {
			return err
		}
	}
	for _, config := range configs {
		if _, err := node.InitHome(config, genesis); err != nil {
			return err
		}
	}
	return nil
}

// removeHomes undoes a createHomes that failed, so that the directory can be used again.
func removeHomes(dir string, count int) {
	for index := range count {
		_ = os.RemoveAll(nodeHome(dir, index))
	}
}

// peerAddress completes a multiaddr with the ID of the node that lives in home.
func peerAddress(transport, home string) (string, error) {
	id, err := node.PeerID(node.DefaultConfig(home))
	return transport + "/p2p/" + id, err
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
	config.RPC.ListenAddress = "tcp://" + w.RPC
	config.Instrumentation.PrometheusListenAddr = w.Metrics
	if config.RPC.PprofListenAddress != "" {
		config.RPC.PprofListenAddress = w.Profile
	}
	config.P2P.ListenAddresses = []string{"tcp://" + w.P2P}
	config.P2P.PEX = false
	config.P2P.PersistentPeers = nil
	for _, peer := range w.Peers {
		address, err := peerAddress(fmt.Sprintf("/ip4/127.0.0.1/tcp/%d", peer.Port), peer.Home)
		if err != nil {
			return err
		}
		config.P2P.PersistentPeers = append(config.P2P.PersistentPeers, address)
	}
	return config.Save()
}
