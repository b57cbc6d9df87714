package node

import "github.com/oortbft/oort/node/internal/settings"

// Config holds a node's settings: the keys of config.toml, which docs/configuration.md lists. A key that
// CometBFT also has means the same here. Start from DefaultConfig or LoadConfig.
type Config struct {
	// Home is the folder that relative paths start from.
	Home string

	Moniker                 string `toml:"moniker"`
	ProxyApp                string `toml:"proxy_app"`
	ABCI                    string `toml:"abci"`
	DBBackend               string `toml:"db_backend"`
	DBPath                  string `toml:"db_dir"`
	LogLevel                string `toml:"log_level"`
	LogFormat               string `toml:"log_format"`
	Genesis                 string `toml:"genesis_file"`
	PrivValidatorKey        string `toml:"priv_validator_key_file"`
	PrivValidatorState      string `toml:"priv_validator_state_file"`
	PrivValidatorListenAddr string `toml:"priv_validator_laddr"`
	NodeKey                 string `toml:"node_key_file"`
	FilterPeers             bool   `toml:"filter_peers"`

	RPC             RPCConfig             `toml:"rpc"`
	P2P             P2PConfig             `toml:"p2p"`
	Mempool         MempoolConfig         `toml:"mempool"`
	StateSync       StateSyncConfig       `toml:"statesync"`
	Consensus       ConsensusConfig       `toml:"consensus"`
	ACS             ACSConfig             `toml:"acs"`
	App             AppConfig             `toml:"app"`
	KV              KVConfig              `toml:"kv"`
	Storage         StorageConfig         `toml:"storage"`
	TxIndex         TxIndexConfig         `toml:"tx_index"`
	Instrumentation InstrumentationConfig `toml:"instrumentation"`

	unused settings.Unused
}

// RPCConfig is the [rpc] section.
type RPCConfig settings.RPCConfig

// P2PConfig is the [p2p] section.
type P2PConfig settings.P2PConfig

// MempoolConfig is the [mempool] section.
type MempoolConfig settings.MempoolConfig

// StateSyncConfig is the [statesync] section.
type StateSyncConfig settings.StateSyncConfig

// ConsensusConfig is the [consensus] section.
type ConsensusConfig settings.ConsensusConfig

// ACSConfig is the [acs] section.
type ACSConfig settings.ACSConfig

// AppConfig is the [app] section.
type AppConfig settings.AppConfig

// KVConfig is the [kv] section.
type KVConfig settings.KVConfig

// StorageConfig is the [storage] section.
type StorageConfig settings.StorageConfig

// TxIndexConfig is the [tx_index] section.
type TxIndexConfig settings.TxIndexConfig

// InstrumentationConfig is the [instrumentation] section.
type InstrumentationConfig settings.InstrumentationConfig

// A Key describes one setting.
type Key settings.Key

// DefaultConfig returns the settings of a new home. It listens on loopback only, and knows no peers.
func DefaultConfig(home string) *Config { return exported(settings.DefaultConfig(home)) }

// LoadConfig reads a home's config/config.toml, whether Oort or CometBFT wrote it. Keys that the file
// lacks keep their defaults, but for acs.first_round, which is then empty.
func LoadConfig(home string) (*Config, error) {
	loaded, err := settings.LoadConfig(home)
	if err != nil {
		return nil, err
	}
	return exported(loaded), nil
}

// Set changes one setting, given as "section.key=value". A list has commas between its items.
func (c *Config) Set(assignment string) error {
	changed := c.internal()
	err := changed.Set(assignment)
	*c = *exported(changed)
	return err
}

// ApplyEnv lets variables override settings: OORT_RPC_LADDR sets rpc.laddr, and so does CometBFT's
// CMT_RPC_LADDR, unless it is empty or the other is set too. It takes the form of os.Environ.
func (c *Config) ApplyEnv(environ []string) error {
	changed := c.internal()
	err := changed.ApplyEnv(environ)
	*c = *exported(changed)
	return err
}

// Keys lists every setting, in the order of the file.
func (c *Config) Keys() []Key {
	var all []Key
	for _, key := range c.internal().Keys() {
		all = append(all, Key(key))
	}
	return all
}

// Validate finds the settings that are wrong in themselves. Addresses are checked when they are used.
func (c *Config) Validate() error { return c.internal().Validate() }

// Save writes config.toml afresh, with every key and what it means.
func (c *Config) Save() error { return c.internal().Save() }

// Notes tells what LoadConfig passed over: CometBFT's keys that do not apply, and a warning for each
// key that neither engine knows. New logs both.
func (c *Config) Notes() (retired, warnings []string) { return c.internal().Notes() }

// File is the path of config.toml.
func (c *Config) File() string { return c.internal().File() }

// GenesisFile is the path of the genesis file.
func (c *Config) GenesisFile() string { return c.internal().GenesisFile() }

// PrivValidatorKeyFile is the path of the validator's key.
func (c *Config) PrivValidatorKeyFile() string { return c.internal().PrivValidatorKeyFile() }

// PrivValidatorStateFile is the path of the record of what the validator last signed.
func (c *Config) PrivValidatorStateFile() string { return c.internal().PrivValidatorStateFile() }

// NodeKeyFile is the path of the node's key.
func (c *Config) NodeKeyFile() string { return c.internal().NodeKeyFile() }

// DataDir is the path of the data directory.
func (c *Config) DataDir() string { return c.internal().DataDir() }

// The rooms cannot import this package, and its exported types must be defined in it, so they work on a copy.
func (c *Config) internal() *settings.Config {
	return &settings.Config{
		Home:                    c.Home,
		Moniker:                 c.Moniker,
		ProxyApp:                c.ProxyApp,
		ABCI:                    c.ABCI,
		DBBackend:               c.DBBackend,
		DBPath:                  c.DBPath,
		LogLevel:                c.LogLevel,
		LogFormat:               c.LogFormat,
		Genesis:                 c.Genesis,
		PrivValidatorKey:        c.PrivValidatorKey,
		PrivValidatorState:      c.PrivValidatorState,
		PrivValidatorListenAddr: c.PrivValidatorListenAddr,
		NodeKey:                 c.NodeKey,
		FilterPeers:             c.FilterPeers,
		RPC:                     settings.RPCConfig(c.RPC),
		P2P:                     settings.P2PConfig(c.P2P),
		Mempool:                 settings.MempoolConfig(c.Mempool),
		StateSync:               settings.StateSyncConfig(c.StateSync),
		Consensus:               settings.ConsensusConfig(c.Consensus),
		ACS:                     settings.ACSConfig(c.ACS),
		App:                     settings.AppConfig(c.App),
		KV:                      settings.KVConfig(c.KV),
		Storage:                 settings.StorageConfig(c.Storage),
		TxIndex:                 settings.TxIndexConfig(c.TxIndex),
		Instrumentation:         settings.InstrumentationConfig(c.Instrumentation),
		Unused:                  c.unused,
	}
}

func exported(c *settings.Config) *Config {
	return &Config{
		Home:                    c.Home,
		Moniker:                 c.Moniker,
		ProxyApp:                c.ProxyApp,
		ABCI:                    c.ABCI,
		DBBackend:               c.DBBackend,
		DBPath:                  c.DBPath,
		LogLevel:                c.LogLevel,
		LogFormat:               c.LogFormat,
		Genesis:                 c.Genesis,
		PrivValidatorKey:        c.PrivValidatorKey,
		PrivValidatorState:      c.PrivValidatorState,
		PrivValidatorListenAddr: c.PrivValidatorListenAddr,
		NodeKey:                 c.NodeKey,
		FilterPeers:             c.FilterPeers,
		RPC:                     RPCConfig(c.RPC),
		P2P:                     P2PConfig(c.P2P),
		Mempool:                 MempoolConfig(c.Mempool),
		StateSync:               StateSyncConfig(c.StateSync),
		Consensus:               ConsensusConfig(c.Consensus),
		ACS:                     ACSConfig(c.ACS),
		App:                     AppConfig(c.App),
		KV:                      KVConfig(c.KV),
		Storage:                 StorageConfig(c.Storage),
		TxIndex:                 TxIndexConfig(c.TxIndex),
		Instrumentation:         InstrumentationConfig(c.Instrumentation),
		unused:                  c.Unused,
	}
}
