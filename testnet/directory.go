package testnet

import (
	"net"
	"path/filepath"
	"strconv"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet/internal/homes"
	"github.com/oortbft/oort/testnet/internal/portrange"
)

// UsualBasePort gives node 0 the ports that CometBFT's tools expect.
const UsualBasePort = 26656

// A directory says where a testnet's nodes live and listen.
type directory struct {
	path string
	layout
}

func (d directory) home(index int) string { return homes.Path(d.path, index) }

func (d directory) manifestPath() string { return filepath.Join(d.path, manifestFile) }

func (d directory) ports() portrange.Range {
	return portrange.Range{Base: d.BasePort, Nodes: d.Size(), Apps: d.AppCommand != ""}
}

func (d directory) url(index int, use portrange.Use) string {
	return "http://" + d.ports().Address(index, use)
}

// claimPorts returns the dashboard's listener. With no base asked for, it prefers the last run's.
func (d *directory) claimPorts(asked int) (net.Listener, error) {
	if asked != 0 {
		d.BasePort = asked
		return d.ports().Claim()
	}
	ports := d.ports()
	dashboard, err := ports.ClaimAny()
	d.BasePort = ports.Base
	return dashboard, err
}

// create makes all of a new chain's files, or none.
func (d *directory) create(maxGas int64) error {
	plan := homes.Plan{
		ChainID: d.ChainID, Powers: d.Powers, FullNodes: d.FullNodes, Twins: d.Twins,
		MergeAlways: d.AppCommand == "" && isBuiltIn(d.Apps[0]),
	}
	plan.EditGenesis = func(genesis *types.GenesisDoc) error {
		if maxGas > 0 {
			genesis.ConsensusParams.Block.MaxGas = maxGas
		}
		err := d.Genesis.edit(genesis)
		d.ChainID = genesis.ChainID
		return err
	}
	err := plan.Create(d.path)
	if err == nil {
		err = d.save()
	}
	if err != nil {
		homes.Remove(d.path, d.Size())
	}
	return err
}

func (d directory) save() error { return writeJSON(filepath.Join(d.path, layoutFile), d.layout) }

func (d directory) key(index int) (crypto.PubKey, error) {
	return node.ValidatorKey(node.DefaultConfig(d.home(index)))
}

// owners maps a validator's address to the first node that holds its key, unless the user has moved that.
func (d directory) owners() map[string]int {
	owners := map[string]int{}
	for index := d.Size() - 1; index >= 0; index-- {
		if key, err := d.key(index); err == nil {
			owners[string(key.Address())] = index
		}
	}
	return owners
}

// appValues fill the placeholders of --app-cmd.
func (d directory) appValues(index int) Values {
	ports := d.ports()
	return Values{
		"addr":       "tcp://" + ports.Address(index, portrange.App),
		"port":       strconv.Itoa(ports.Port(index, portrange.App)),
		"spare_port": strconv.Itoa(ports.Port(index, portrange.Spare)),
		"rpc":        d.url(index, portrange.RPC),
		"dir":        homes.AppDir(d.home(index)),
		"home":       d.home(index),
		"node":       strconv.Itoa(index),
		"chain_id":   d.ChainID,
	}
}
