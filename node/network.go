package node

import (
	"context"
	"fmt"
	"net/netip"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto"
	cmtp2p "github.com/cometbft/cometbft/p2p"
	"github.com/cometbft/cometbft/proxy"

	"github.com/oortbft/oort/node/internal/rpc"
	"github.com/oortbft/oort/p2p"
)

func (n *Node) info() p2p.Info {
	info := p2p.Info{Moniker: n.config.Moniker, Version: rpc.ClientVersion(Version), RPCAddress: n.RPCAddress(), TxIndex: "on"}
	if n.config.TxIndex.Indexer == "null" {
		info.TxIndex = "off"
	}
	return info
}

func (n *Node) networkConfig() (config p2p.Config, err error) {
	settings := n.config.P2P
	config = p2p.Config{
		NodeKey:            n.nodeKey,
		ChainID:            n.genesis.ChainID,
		GenesisHash:        n.genesisHash,
		Settings:           n.sharedSettings(),
		Info:               n.info(),
		Listen:             settings.ListenAddresses,
		Announce:           settings.ExternalAddresses,
		Peers:              settings.PersistentPeers,
		Seeds:              settings.Seeds,
		PrivatePeers:       settings.PrivatePeerIDs,
		UnconditionalPeers: settings.UnconditionalPeerIDs,
		Exchange:           settings.PEX,
		MaxInbound:         settings.MaxNumInboundPeers,
		MaxOutbound:        settings.MaxNumOutboundPeers,
		AddressBook:        n.config.path(addressBookFile),
		HolePunching:       settings.HolePunching,
		Logger:             n.log("p2p"),
		Metrics:            n.metrics.Registerer,
		Namespace:          n.config.Instrumentation.Namespace,
	}
	if n.config.FilterPeers {
		config.Filter = n.askAboutPeer
	}
	config.NetworkKey, err = n.config.networkKey()
	return config, err
}

func (n *Node) openNetwork() (err error) {
	config, err := n.networkConfig()
	if err != nil {
		return err
	}
	if n.restoring {
		config.Metrics = nil // they can be registered once, and the network that lasts is to come
	}
	if n.network, err = p2p.New(config); err != nil {
		return err
	}
	n.p2pAddrs.Store(new(n.network.Addresses()))
	return nil
}

func (n *Node) closeNetwork() (err error) {
	if n.network != nil {
		err, n.network = n.network.Close(), nil
	}
	return err
}

// askAboutPeer puts CometBFT's two filter queries to the application. It does not wait past ctx for one
// that has gone.
func (n *Node) askAboutPeer(ctx context.Context, nodeKey crypto.PubKey, remote netip.AddrPort) error {
	paths := []string{"/p2p/filter/id/" + string(cmtp2p.PubKeyToID(nodeKey))}
	if remote.IsValid() {
		paths = slices.Insert(paths, 0, "/p2p/filter/addr/"+remote.String())
	}
	verdict := make(chan error, 1)
	go func() { verdict <- passFilters(n.peerJudge, paths) }()
	select {
	case err := <-verdict:
		return err
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func passFilters(app proxy.AppConnQuery, paths []string) error {
	for _, path := range paths {
		// The gRPC client would take a cancelled call for a broken connection.
		answer, err := app.Query(context.Background(), &abci.RequestQuery{Path: path})
		if err != nil {
			return fmt.Errorf("asking the application about it: %w", err)
		}
		if answer.IsErr() {
			return fmt.Errorf("filter_peers is on, and the application answered %s with code %d %q", path, answer.Code, answer.Log)
		}
	}
	return nil
}
