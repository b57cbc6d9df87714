// Package settings holds the keys of config.toml: their types, defaults and checks, and how a file, a flag
// or a variable sets them.
package settings

import (
	"cmp"
	"net/http"
	"os"
	"path/filepath"
	"time"
)

// Config holds a node's settings: the keys of config.toml. A key that CometBFT also has means the
// same here. Start from DefaultConfig or LoadConfig.
//
// The tags are the only list of keys: the file, its comments, the flags and the OORT_ variables all
// come from them. A list tagged "comma" is written as one string, as CometBFT writes it.
type Config struct {
	// Home is the folder that relative paths start from.
	Home string

	Moniker                 string `toml:"moniker" doc:"A name for this node, shown to peers and clients. Empty is the host's name."`
	ProxyApp                string `toml:"proxy_app" doc:"The application: its tcp:// or unix:// address, or a built-in one (kv, kvstore, persistent_kvstore, noop)."`
	ABCI                    string `toml:"abci" oneof:"socket grpc" doc:"How to reach an application in another process."`
	DBBackend               string `toml:"db_backend" oneof:"pebbledb goleveldb memdb" doc:"The format of new databases. Existing ones open as what they are, but memdb keeps nothing on disk."`
	DBPath                  string `toml:"db_dir" doc:"The data directory."`
	LogLevel                string `toml:"log_level" doc:"debug, info, warn, error or none; or by subsystem, as in \"p2p:debug,*:info\"."`
	LogFormat               string `toml:"log_format" oneof:"plain json" doc:"The format of log lines."`
	Genesis                 string `toml:"genesis_file" doc:"The chain's genesis file."`
	PrivValidatorKey        string `toml:"priv_validator_key_file" doc:"The validator's secret key."`
	PrivValidatorState      string `toml:"priv_validator_state_file" doc:"The record of what the validator last signed."`
	PrivValidatorListenAddr string `toml:"priv_validator_laddr" doc:"Where a remote signer connects. If set, the two files above are not used."`
	NodeKey                 string `toml:"node_key_file" doc:"The secret key behind the node's peer ID."`
	FilterPeers             bool   `toml:"filter_peers" doc:"Ask the application about each peer, by the queries /p2p/filter/addr/IP:PORT and /p2p/filter/id/ID."`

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

	Unused Unused
}

// Unused holds the keys that were read and are of no use.
type Unused struct{ retired, unknown []string }

// RPCConfig is the [rpc] section.
type RPCConfig struct {
	ListenAddress             string        `toml:"laddr" doc:"The tcp:// or unix:// addresses to serve RPC on, with commas between. Empty turns RPC off."`
	CORSAllowedOrigins        []string      `toml:"cors_allowed_origins" doc:"Web origins that may call the RPC. \"*\" allows all."`
	CORSAllowedMethods        []string      `toml:"cors_allowed_methods" doc:"The methods that those origins may use."`
	CORSAllowedHeaders        []string      `toml:"cors_allowed_headers" doc:"The headers that those origins may send."`
	Unsafe                    bool          `toml:"unsafe" doc:"Serve dial_peers, dial_seeds and unsafe_flush_mempool."`
	MaxOpenConnections        int           `toml:"max_open_connections" doc:"The most connections at once. 0 is as many as the limit on open files allows."`
	MaxSubscriptionClients    int           `toml:"max_subscription_clients" doc:"The most websocket clients with subscriptions."`
	MaxSubscriptionsPerClient int           `toml:"max_subscriptions_per_client" doc:"The most subscriptions for one client."`
	SubscriptionBufferSize    int           `toml:"experimental_subscription_buffer_size" doc:"The blocks and votes that a subscription may fall behind by before it is cancelled."`
	WebSocketWriteBufferSize  int           `toml:"experimental_websocket_write_buffer_size" doc:"Added to that number."`
	CloseOnSlowClient         bool          `toml:"experimental_close_on_slow_client" doc:"Close the websocket too, when a subscription is cancelled for falling behind."`
	TimeoutBroadcastTxCommit  time.Duration `toml:"timeout_broadcast_tx_commit" doc:"How long broadcast_tx_commit waits for a block."`
	MaxRequestBatchSize       int           `toml:"max_request_batch_size" doc:"The most requests in a JSON-RPC batch. 0 is no limit."`
	MaxBodyBytes              int64         `toml:"max_body_bytes" doc:"The largest request body. A transaction takes 4/3 of its size."`
	MaxHeaderBytes            int           `toml:"max_header_bytes" doc:"The largest request header."`
	TLSCertFile               string        `toml:"tls_cert_file" doc:"With tls_key_file, serve HTTPS. Relative to the config folder."`
	TLSKeyFile                string        `toml:"tls_key_file" doc:"The certificate's secret key."`
	PprofListenAddress        string        `toml:"pprof_laddr" doc:"The host:port to serve Go's profiler on. Empty turns it off."`
}

// MempoolConfig is the [mempool] section.
type MempoolConfig struct {
	Type                  string        `toml:"type" oneof:"flood app nop" empty:"flood" doc:"Who keeps pending transactions: the node, the application (InsertTx and ReapTxs), or nobody."`
	Recheck               bool          `toml:"recheck" doc:"Run CheckTx again on what is still pending after each block."`
	Broadcast             bool          `toml:"broadcast" doc:"Pass transactions on to peers."`
	Size                  int           `toml:"size" doc:"Clients are refused at this many pending transactions. Peers may bring the pool to twice that."`
	MaxTxsBytes           int64         `toml:"max_txs_bytes" doc:"The same in bytes."`
	MaxTxBytes            int           `toml:"max_tx_bytes" doc:"The largest transaction."`
	CacheSize             int           `toml:"cache_size" doc:"How many past transactions are remembered, to refuse repeats."`
	KeepInvalidTxsInCache bool          `toml:"keep-invalid-txs-in-cache" doc:"Remember refused transactions too. Only for applications in which they never become valid."`
	TTLNumBlocks          int64         `toml:"ttl-num-blocks" doc:"Type flood: drop a transaction that is still pending after this many blocks. 0 is no limit."`
	TTLDuration           time.Duration `toml:"ttl-duration" doc:"Type flood: drop a transaction at the first block after it has been pending this long. 0 is no limit."`
	SeenCacheSize         int           `toml:"seen_cache_size" doc:"Type app: how many transactions are remembered, to refuse repeats."`
	ReapMaxBytes          uint64        `toml:"reap_max_bytes" doc:"Type app: the most bytes asked of ReapTxs. 0 is no limit."`
	ReapMaxGas            uint64        `toml:"reap_max_gas" doc:"Type app: the most gas asked of ReapTxs. 0 is no limit."`
	ReapInterval          time.Duration `toml:"reap_interval" doc:"Type app: how often ReapTxs is called."`
	CheckTxRetryDelay     time.Duration `toml:"check_tx_retry_delay" doc:"Type app: how long a refused transaction is remembered."`
}

// StateSyncConfig is the [statesync] section.
type StateSyncConfig struct {
	Enable              bool          `toml:"enable" doc:"Start a node that has no blocks from a peer's snapshot."`
	RPCServers          []string      `toml:"rpc_servers,comma" doc:"At least two RPC addresses, for the light client that verifies the snapshot."`
	TrustHeight         int64         `toml:"trust_height" doc:"The height of a block that you trust."`
	TrustHash           string        `toml:"trust_hash" doc:"That block's hash."`
	TrustPeriod         time.Duration `toml:"trust_period" doc:"How long a block's validators stay trusted: well under the unbonding time."`
	DiscoveryTime       time.Duration `toml:"discovery_time" doc:"How long to collect offers of snapshots."`
	TempDir             string        `toml:"temp_dir" doc:"Not used: chunks wait in memory."`
	ChunkRequestTimeout time.Duration `toml:"chunk_request_timeout" doc:"How long to wait for a chunk before asking another peer."`
	ChunkFetchers       int32         `toml:"chunk_fetchers" doc:"How many chunks to fetch at once."`
	MaxSnapshotChunks   uint32        `toml:"max_snapshot_chunks" doc:"Snapshots of more chunks are refused."`
}

// AppConfig is the [app] section, for an application in another process.
type AppConfig struct {
	Command          string `toml:"command" doc:"A shell command that runs the application at proxy_app. The node starts it, and neither outlives the other."`
	ReplayUnfinished bool   `toml:"replay_unfinished" doc:"Replay a block that may be half executed into an application that is started apart. Safe only if that has been restarted too."`
}

// KVConfig is the [kv] section, for the built-in application.
type KVConfig struct {
	SnapshotInterval int64 `toml:"snapshot_interval" doc:"Heights between the snapshots that kv offers for state sync. 0 is none."`
	RetainBlocks     int64 `toml:"retain_blocks" doc:"How many of the latest blocks kv asks the node to keep. 0 is all."`
}

// StorageConfig is the [storage] section.
type StorageConfig struct {
	DiscardABCIResponses bool `toml:"discard_abci_responses" doc:"Keep only the last block's results. block_results stops working, and blocks wait for the index."`
}

// TxIndexConfig is the [tx_index] section.
type TxIndexConfig struct {
	Indexer    string `toml:"indexer" oneof:"kv psql null" empty:"null" doc:"Where transactions and events are indexed."`
	PsqlConn   string `toml:"psql-conn" doc:"The PostgreSQL connection string, for psql."`
	KeepPruned bool   `toml:"keep_pruned" doc:"For kv: keep the entries of blocks that the application's retain_height deletes, as CometBFT does."`
}

// InstrumentationConfig is the [instrumentation] section.
type InstrumentationConfig struct {
	Prometheus           bool   `toml:"prometheus" doc:"Serve metrics at /metrics."`
	PrometheusListenAddr string `toml:"prometheus_listen_addr" doc:"The host:port to serve them on."`
	MaxOpenConnections   int    `toml:"max_open_connections" doc:"The most scrapes at once. 0 is no limit."`
	Namespace            string `toml:"namespace" doc:"The prefix of metric names."`
}

// DefaultConfig returns the settings of a new home. It listens on loopback only, and knows no peers.
func DefaultConfig(home string) *Config {
	return &Config{
		Home:               home,
		Moniker:            hostName(),
		ProxyApp:           "kv",
		ABCI:               "socket",
		DBBackend:          "pebbledb",
		DBPath:             "data",
		LogLevel:           "info",
		LogFormat:          "plain",
		Genesis:            "config/genesis.json",
		PrivValidatorKey:   "config/priv_validator_key.json",
		PrivValidatorState: "data/priv_validator_state.json",
		NodeKey:            "config/node_key.json",
		RPC: RPCConfig{
			ListenAddress:      "tcp://127.0.0.1:26657",
			CORSAllowedMethods: []string{http.MethodHead, http.MethodGet, http.MethodPost},
			CORSAllowedHeaders: []string{
				"Origin", "Accept", "Content-Type", "X-Requested-With", "X-Server-Time",
			},
			MaxOpenConnections:        900,
			MaxSubscriptionClients:    100,
			MaxSubscriptionsPerClient: 5,
			SubscriptionBufferSize:    200,
			WebSocketWriteBufferSize:  200,
			TimeoutBroadcastTxCommit:  10 * time.Second,
			MaxRequestBatchSize:       10,
			MaxBodyBytes:              6_000_000,
			MaxHeaderBytes:            1 << 20,
		},
		P2P: defaultP2PConfig(),
		Mempool: MempoolConfig{
			Type:              "flood",
			Recheck:           true,
			Broadcast:         true,
			Size:              10_000,
			MaxTxsBytes:       128 << 20,
			MaxTxBytes:        4 << 20,
			CacheSize:         50_000,
			SeenCacheSize:     100_000,
			ReapInterval:      500 * time.Millisecond,
			CheckTxRetryDelay: 5 * time.Second,
		},
		StateSync: StateSyncConfig{
			TrustPeriod:         168 * time.Hour,
			DiscoveryTime:       15 * time.Second,
			ChunkRequestTimeout: 10 * time.Second,
			ChunkFetchers:       4,
			MaxSnapshotChunks:   100_000,
		},
		Consensus: defaultConsensusConfig(),
		ACS:       defaultACSConfig(),
		KV:        KVConfig{SnapshotInterval: 1000},
		TxIndex:   TxIndexConfig{Indexer: "kv"},
		Instrumentation: InstrumentationConfig{
			PrometheusListenAddr: "127.0.0.1:26660",
			MaxOpenConnections:   3,
			Namespace:            "cometbft",
		},
	}
}

func hostName() string {
	name, _ := os.Hostname() // empty if there is none
	return cmp.Or(name, "oort")
}

// File is the path of config.toml.
func (c *Config) File() string { return c.path("config/config.toml") }

// GenesisFile is the path of the genesis file.
func (c *Config) GenesisFile() string { return c.path(c.Genesis) }

// PrivValidatorKeyFile is the path of the validator's key.
func (c *Config) PrivValidatorKeyFile() string { return c.path(c.PrivValidatorKey) }

// PrivValidatorStateFile is the path of the record of what the validator last signed.
func (c *Config) PrivValidatorStateFile() string { return c.path(c.PrivValidatorState) }

// NodeKeyFile is the path of the node's key.
func (c *Config) NodeKeyFile() string { return c.path(c.NodeKey) }

// DataDir is the path of the data directory.
func (c *Config) DataDir() string { return c.path(c.DBPath) }

// DataFile is the path of a file in the data directory.
func DataFile(c *Config, name string) string { return filepath.Join(c.DataDir(), name) }

// InMemory says whether the databases keep nothing on disk.
func InMemory(c *Config) bool { return c.DBBackend == "memdb" }

func (c *Config) path(name string) string { return under(c.Home, name) }

func under(dir, name string) string {
	if filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(dir, name)
}
