package node

import (
	"os"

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

func (n *Node) networkConfig() p2p.Config {
	settings := n.config.P2P
	return p2p.Config{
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
		Logger:             n.log("p2p"),
		Metrics:            n.metrics.Registerer,
		Namespace:          n.config.Instrumentation.Namespace,
	}
}

func (n *Node) openNetwork() (err error) {
	config := n.networkConfig()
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

// A peerProof is the signed record that ties the validator's key to this node's peer ID.
type peerProof struct {
	node       *Node
	signer     *signer
	shown      bool
	complained bool
}

func (n *Node) newPeerProof(signer *signer) *peerProof { return &peerProof{node: n, signer: signer} }

// ensure gives the network a proof, if it has none and one can be had at this height. A remote signer
// refuses where it has already voted, and will agree at the next.
func (p *peerProof) ensure(height int64) {
	if p.shown {
		return
	}
	record, err := p.loadOrSign(height)
	if err == nil {
		err = p.node.network.SetRecord(record)
	}
	if p.shown = err == nil; !p.shown && !p.complained {
		p.complained = true
		p.node.logger.Warn("peers will not take this node for a validator until its signer signs its peer ID; asking again at each height", "err", err)
	}
}

func (p *peerProof) loadOrSign(height int64) (*p2p.Record, error) {
	n := p.node
	path, chainID, peerID := n.data.file(proofFile), n.genesis.ChainID, n.network.ID()
	stored, _ := os.ReadFile(path) // a record that is lost or damaged is signed again
	if old, err := p2p.UnmarshalRecord(stored); err == nil && old.Verify(chainID) == nil && old.PubKey.Equals(p.signer.key) {
		if old.PeerID == peerID {
			return old, nil
		}
		if p.signer.file != nil {
			height = max(height, old.Height+1) // only a higher record replaces it
		}
	}
	if p.signer.file != nil {
		height = max(height, p.signer.file.LastSignState.Height)
	}
	record, err := p2p.SignRecord(p.signer, chainID, peerID, height)
	if err != nil {
		return nil, err
	}
	return record, writePrivate(path, record.Marshal())
}
