package node

import (
	"github.com/cometbft/cometbft/crypto"
	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/genesisfile"
	"github.com/oortbft/oort/node/internal/keys"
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
	if !textfile.Exists(config.File()) {
		if err := config.Save(); err != nil {
			return err
		}
	}
	if !textfile.Exists(config.NodeKeyFile()) {
		if err := InitNodeKey(config); err != nil {
			return err
		}
	}
	if genesis != nil && !textfile.Exists(config.GenesisFile()) {
		if err := genesisfile.Complete(genesis); err != nil {
			return err
		}
		if err := textfile.WriteJSON(config.GenesisFile(), genesis); err != nil {
			return err
		}
	}
	return InitValidatorKey(config, ed25519.KeyType)
}

// InitNodeKey gives a home a node key, and fails if it has one.
func InitNodeKey(config *Config) error { return keys.InitNodeKey(config.internal()) }

// InitValidatorKey gives a home a validator key of one of CometBFT's types, unless it has a key.
// InitHome calls it for ed25519.
func InitValidatorKey(config *Config, keyType string) error {
	return keys.InitValidatorKey(config.internal(), keyType)
}

// PeerID returns the libp2p peer ID of a home's node key.
func PeerID(config *Config) (string, error) { return keys.PeerID(config.internal()) }

// ValidatorKey returns the public half of a home's validator key.
func ValidatorKey(config *Config) (crypto.PubKey, error) { return keys.ValidatorKey(config.internal()) }
