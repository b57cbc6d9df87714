package node

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	"github.com/cometbft/cometbft/libs/tempfile"
	"github.com/cometbft/cometbft/types"
)

// Identity is what other nodes need to know of a home.
type Identity struct {
	PeerID string
	// PubKey is the validator's key.
	PubKey crypto.PubKey
}

// InitHome writes whatever a home lacks of config.toml, a node key, a validator key and, unless it
// is nil, the genesis. It never replaces a file.
func InitHome(config *Config, genesis *types.GenesisDoc) (Identity, error) {
	if err := config.Validate(); err != nil {
		return Identity{}, err
	}
	if err := writeMissingFiles(config, genesis); err != nil {
		return Identity{}, err
	}
	peerID, err := PeerID(config)
	if err != nil {
		return Identity{}, err
	}
	pubKey, err := ValidatorKey(config)
	return Identity{PeerID: peerID, PubKey: pubKey}, err
}

func writeMissingFiles(config *Config, genesis *types.GenesisDoc) error {
	if !exists(config.File()) {
		if err := config.Save(); err != nil {
			return err
		}
	}
	if !exists(config.NodeKeyFile()) {
		if err := InitNodeKey(config); err != nil {
			return err
		}
	}
	if genesis != nil && !exists(config.GenesisFile()) {
		if err := completeGenesis(genesis); err != nil {
			return err
		}
		if err := writeJSON(config.GenesisFile(), genesis); err != nil {
			return err
		}
	}
	return InitValidatorKey(config, ed25519.KeyType)
}

// InitNodeKey gives a home a node key, and fails if it has one.
func InitNodeKey(config *Config) error {
	if exists(config.NodeKeyFile()) {
		return fmt.Errorf("%s exists: delete it first if the node is to have another ID", config.NodeKeyFile())
	}
	return writeJSON(config.NodeKeyFile(), keyFile{ed25519.GenPrivKey()})
}

// exists errs towards yes, so that a file that cannot be examined is not replaced.
func exists(path string) bool {
	_, err := os.Lstat(path)
	return !errors.Is(err, fs.ErrNotExist)
}

func writeJSON[T any](path string, value T) error {
	text, err := cmtjson.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return writePrivate(path, append(text, '\n'))
}

// writePrivate replaces a file in one step with one that only its owner can read.
func writePrivate(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	return tempfile.WriteFileAtomic(path, content, 0o600)
}
