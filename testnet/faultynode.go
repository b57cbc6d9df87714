package testnet

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet/internal/faulty"
)

// RunLabNode runs a node whose clock and honesty its testnet controls. It refuses any other home.
func RunLabNode(ctx context.Context, config *node.Config) error {
	var l layout
	genesis, err := node.LoadGenesis(config.GenesisFile())
	if err != nil {
		return err
	}
	if readJSON(filepath.Join(config.Home, "..", layoutFile), &l) != nil || l.ChainID != genesis.ChainID {
		return fmt.Errorf(`%s is not a node of a local testnet, so it must not misbehave: use "oort start"`, config.Home)
	}
	return faulty.Run(ctx, config)
}
