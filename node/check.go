package node

import (
	"errors"
	"fmt"

	cmtlog "github.com/cometbft/cometbft/libs/log"

	"github.com/oortbft/oort/node/internal/application"
	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/keys"
	"github.com/oortbft/oort/node/internal/metrics"
	"github.com/oortbft/oort/node/internal/rpc"
	"github.com/oortbft/oort/node/internal/settings"
	"github.com/oortbft/oort/p2p"
)

// Check finds what would stop a home from starting, as far as its files show, and returns warnings of
// what would not. It changes nothing and contacts nobody, so the node may be running.
func Check(config *Config) (warnings []string, err error) {
	if err := config.Validate(); err != nil {
		return nil, err
	}
	n := &Node{config: *config.internal(), logger: cmtlog.NewNopLogger(), metrics: metrics.Off(), rpc: new(rpc.Server)}
	settings.FillEmpty(&n.config)
	_, warnings = config.Notes()
	fromGenesis, err := n.readHome()
	warnings = append(warnings, fromGenesis...)
	if err != nil {
		return warnings, err
	}
	_, err = rpc.LoadTLS(settings.CometRPC(&n.config))
	return warnings, errors.Join(err, checkSigner(&n.config), datadir.Check(&n.config, n.genesis, n.genesisHash),
		n.checkPeers(), application.CheckName(config.ProxyApp))
}

func checkSigner(config *settings.Config) error {
	if config.PrivValidatorListenAddr != "" {
		return nil
	}
	_, err := keys.LoadFileSigner(config)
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

// BuiltInApps lists the values of proxy_app that name an application within the node.
func BuiltInApps() []string { return application.BuiltIns() }
