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
	"github.com/oortbft/oort/node/internal/settings"
	"github.com/oortbft/oort/p2p"
)

func (n *Node) info() p2p.Info {
	info := p2p.Info{
		Moniker: n.config.Moniker, Version: rpc.ClientVersion(Version), RPCAddress: n.RPCAddress(), TxIndex: "on",
	}
	if n.config.TxIndex.Indexer == "null" {
		info.TxIndex = "off"
	}
	return info
}

func (n *Node) networkConfig() (config p2p.Config, err error) {
	section := n.config.P2P
	config = p2p.Config{
		NodeKey:            n.nodeKey,
		ChainID:            n.genesis.ChainID,
		GenesisHash:        n.genesisHash,
		Settings:           settings.Shared(&n.config),
		Info:               n.info(),
		Listen:             section.ListenAddresses,
		Announce:           section.ExternalAddresses,
		Peers:              section.PersistentPeers,
		Seeds:              section.Seeds,
		PrivatePeers:       section.PrivatePeerIDs,
		UnconditionalPeers: section.UnconditionalPeerIDs,
		Exchange:           section.PEX,
		MaxInbound:         section.MaxNumInboundPeers,
		MaxOutbound:        section.MaxNumOutboundPeers,
		SeedMode:           section.SeedMode,
		AddressBook:        settings.AddressBookFile(&n.config),
		HolePunching:       section.HolePunching,
		Logger:             n.log("p2p"),
		Metrics:            n.metrics.Registerer,
		Namespace:          n.config.Instrumentation.Namespace,
	}
	if n.config.FilterPeers {
		config.Filter = n.askAboutPeer
	}
	config.NetworkKey, err = settings.NetworkKey(&n.config)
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
	n.network, err = p2p.New(config)
	if err != nil {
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
			return fmt.Errorf("filter_peers is on, and the application answered %s with code %d %q", path, answer.Code,
				answer.Log)
		}
	}
	return nil
}
