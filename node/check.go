package node

import (
	"errors"
	"fmt"

	cmtlog "github.com/cometbft/cometbft/libs/log"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/node/internal/metrics"
	"github.com/oortbft/oort/node/internal/rpc"
	"github.com/oortbft/oort/p2p"
)

// Check finds what would stop a home from starting, as far as its files show, and returns warnings of
// what would not. It changes nothing and contacts nobody, so the node may be running.
func Check(config *Config) (warnings []string, err error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	n := &Node{config: *config, logger: cmtlog.NewNopLogger(), metrics: metrics.Off(), rpc: new(rpc.Server), data: &dataDir{config: config}}
	n.config.fillEmpty()
	_, warnings = config.Notes()
	fromGenesis, err := n.readHome()
	if warnings = append(warnings, fromGenesis...); err != nil {
		return warnings, err
	}
	_, err = rpc.LoadTLS(config.cometRPC())
	return warnings, errors.Join(err, checkSigner(config), n.checkData(), n.checkPeers(), checkAppName(config.ProxyApp))
}

func checkSigner(config *Config) error {
	if config.PrivValidatorListenAddr != "" {
		return nil
	}
	_, err := loadFileSigner(config)
	return err
}

func (n *Node) checkData() error {
	marker, err := n.data.marker()
	if marker != nil && !marker.isFor(n.genesis, n.genesisHash) {
		err = n.config.wrongGenesis(n.genesis, marker.ChainID)
	}
	for _, name := range databaseNames {
		_, unreadable := database.FormatOf(n.config.dataFile(name + ".db"))
		err = errors.Join(err, unreadable)
	}
	return err
}

// checkPeers makes a network that neither listens nor starts, since that is what reads the addresses.
func (n *Node) checkPeers() error {
	config, err := n.networkConfig()
	if err != nil {
		return err
	}
	config.Listen, config.HolePunching, config.AddressBook = nil, false, ""
	network, err := p2p.New(config)
	if err != nil {
		return fmt.Errorf("[p2p]: %w", err)
	}
	return network.Close()
}
