package node

import "github.com/oortbft/oort/node/internal/settings"

// Config holds a node's settings: the keys of config.toml, which docs/configuration.md lists. A key that
// CometBFT also has means the same here. Start from DefaultConfig or LoadConfig.
type Config = settings.Config

// The sections of a Config.
type (
	ACSConfig             = settings.ACSConfig
	ConsensusConfig       = settings.ConsensusConfig
	InstrumentationConfig = settings.InstrumentationConfig
	KVConfig              = settings.KVConfig
	MempoolConfig         = settings.MempoolConfig
	P2PConfig             = settings.P2PConfig
	RPCConfig             = settings.RPCConfig
	StateSyncConfig       = settings.StateSyncConfig
	StorageConfig         = settings.StorageConfig
	TxIndexConfig         = settings.TxIndexConfig
)

// A Key describes one setting.
type Key = settings.Key

// DefaultConfig returns the settings of a new home. It listens on loopback only, and knows no peers.
func DefaultConfig(home string) *Config { return settings.DefaultConfig(home) }

// LoadConfig reads a home's config/config.toml, whether Oort or CometBFT wrote it. Keys that the file
// lacks keep their defaults, but for acs.first_round, which is then empty.
func LoadConfig(home string) (*Config, error) { return settings.LoadConfig(home) }
