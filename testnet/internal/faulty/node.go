package faulty

import (
	"context"

	"github.com/cometbft/cometbft/privval"

	"github.com/oortbft/oort/node"
)

// Run runs the node until the context ends.
func Run(ctx context.Context, config *node.Config) error {
	peers := &sender{}
	key := &signer{
		FilePV: privval.LoadFilePV(config.PrivValidatorKeyFile(), config.PrivValidatorStateFile()),
		home:   config.Home, peers: peers,
	}
	n, err := node.New(config, nil, node.WithSigner(key))
	if err != nil {
		return err
	}
	n.ShareLinks(peers)
	go peers.flood(ctx, config.Home)
	return n.Run(ctx)
}
