// Package homes makes and erases the homes of a testnet's nodes. It starts nothing.
package homes

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node"
)

// consensusLog matches the log in a data directory, with any files that go with it.
const consensusLog = "oort.wal*"

// Name is that of a node, and of its home.
func Name(index int) string { return fmt.Sprintf("node%d", index) }

// Path is a node's home in a testnet's directory.
func Path(dir string, index int) string { return filepath.Join(dir, Name(index)) }

// AppDir is for the data of an application that the testnet runs.
func AppDir(home string) string { return filepath.Join(home, "app") }

// A Plan describes a new chain. Its nodes are the validators, then the full nodes, then the twins.
type Plan struct {
	ChainID   string
	Powers    []int64
	FullNodes int
	// Twins names validators whose key one more node holds.
	Twins []int
	// MergeAlways suits an application whose PrepareProposal keeps only the limits of a block.
	MergeAlways bool
	// EditGenesis may be nil.
	EditGenesis func(*types.GenesisDoc) error
}

// Create gives every node its keys, a configuration and the same genesis.
func (p Plan) Create(dir string) error {
	firstTwin := len(p.Powers) + p.FullNodes
	var configs []*node.Config
	var validators []types.GenesisValidator
	for index := range firstTwin + len(p.Twins) {
		config := p.config(dir, index)
		configs = append(configs, config)
		identity, err := node.InitHome(config, nil)
		if err != nil {
			return err
		}
		if key := identity.PubKey; index < len(p.Powers) {
			validators = append(validators,
				types.GenesisValidator{Address: key.Address(), PubKey: key, Power: p.Powers[index], Name: Name(index)})
		}
	}
	for i, owner := range p.Twins {
		if err := copyKey(configs[owner], configs[firstTwin+i]); err != nil {
			return err
		}
	}
	genesis := node.NewGenesis(p.ChainID, validators...)
	if p.EditGenesis != nil {
		if err := p.EditGenesis(genesis); err != nil {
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

func (p Plan) config(dir string, index int) *node.Config {
	config := node.DefaultConfig(Path(dir, index))
	config.Moniker, config.ACS.FirstRound = Name(index), "agreement"
	if p.MergeAlways {
		config.ACS.Merge = "always"
	}
	return config
}

func copyKey(from, to *node.Config) error {
	key, err := os.ReadFile(from.PrivValidatorKeyFile())
	if err != nil {
		return err
	}
	return os.WriteFile(to.PrivValidatorKeyFile(), key, 0o600)
}

// Remove undoes a Create that failed, so that the directory can be used again.
func Remove(dir string, count int) {
	for index := range count {
		_ = os.RemoveAll(Path(dir, index))
	}
}

// PeerAddress completes a multiaddr with the ID of the node that lives in home.
func PeerAddress(transport, home string) (string, error) {
	id, err := node.PeerID(node.DefaultConfig(home))
	return transport + "/p2p/" + id, err
}

// EraseLog deletes a node's consensus log.
func EraseLog(home string) error { return erase(home, consensusLog) }

// EraseData deletes the data of a node and of its application.
func EraseData(home string) error { return errors.Join(erase(home, "*"), os.RemoveAll(AppDir(home))) }

// erase spares the signer's state, without which a node does not start.
func erase(home, pattern string) error {
	config, err := node.LoadConfig(home)
	if err != nil {
		return err
	}
	inside, err := filepath.Rel(config.Home, config.DataDir())
	if err != nil || inside == "." || !filepath.IsLocal(inside) {
		return fmt.Errorf("the data of %s is not in a folder of its home, so it is left alone: reset db_dir",
			filepath.Base(home))
	}
	entries, err := os.ReadDir(config.DataDir())
	for _, entry := range entries {
		path := filepath.Join(config.DataDir(), entry.Name())
		if matches, _ := filepath.Match(pattern, entry.Name()); matches && path != config.PrivValidatorStateFile() {
			err = errors.Join(err, os.RemoveAll(path))
		}
	}
	return err
}
