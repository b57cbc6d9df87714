package settings

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	cmtconfig "github.com/cometbft/cometbft/config"

	"github.com/oortbft/oort/node/internal/logging"
)

// maxEarlyRounds is far past any gain: a validator keeps every round's votes.
const maxEarlyRounds = 32

var metricPrefix = regexp.MustCompile(`^([a-zA-Z_][a-zA-Z0-9_]*)?$`)

// Validate finds the settings that are wrong in themselves. Addresses are checked when they are used.
func (c *Config) Validate() error {
	var problems []error
	for _, s := range c.settings() {
		problems = append(problems, s.validate())
	}
	if err := errors.Join(problems...); err != nil {
		return err
	}
	inSection := func(name string, err error) {
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", name, err))
		}
	}
	require := func(holds bool, otherwise string) {
		if !holds {
			problems = append(problems, errors.New(otherwise))
		}
	}
	inSection("log_level", logging.CheckLevels(c.LogLevel))
	inSection("[rpc]", CometRPC(c).ValidateBasic())
	inSection("[mempool]", CometMempool(c).ValidateBasic())
	inSection("[statesync]", CometStateSync(c).ValidateBasic())
	require(c.ACS.EarlyRounds <= maxEarlyRounds, fmt.Sprintf("acs.early_rounds can be at most %d", maxEarlyRounds))
	require(c.App.Command == "" || strings.Contains(c.ProxyApp, ":"),
		"app.command is set, so proxy_app must be the address that it listens on")
	require(c.Home != "", "the home is not set")
	require((c.RPC.TLSCertFile == "") == (c.RPC.TLSKeyFile == ""),
		"rpc.tls_cert_file and rpc.tls_key_file go together: set both or neither")
	require(c.TxIndex.Indexer != "psql" || c.TxIndex.PsqlConn != "",
		"tx_index.indexer is psql, so tx_index.psql-conn must be set")
	require(c.Mempool.Type != "nop" || c.Consensus.CreateEmptyBlocks,
		"mempool.type nop needs consensus.create_empty_blocks, or no block would ever start")
	require(metricPrefix.MatchString(c.Instrumentation.Namespace),
		"instrumentation.namespace must be letters, digits and underscores")
	return errors.Join(problems...)
}

// CometRPC is that section in the type that CometBFT's parts take.
func CometRPC(c *Config) *cmtconfig.RPCConfig {
	from := c.RPC
	return &cmtconfig.RPCConfig{
		RootDir:                   c.Home,
		ListenAddress:             from.ListenAddress,
		CORSAllowedOrigins:        from.CORSAllowedOrigins,
		CORSAllowedMethods:        from.CORSAllowedMethods,
		CORSAllowedHeaders:        from.CORSAllowedHeaders,
		Unsafe:                    from.Unsafe,
		MaxOpenConnections:        from.MaxOpenConnections,
		MaxSubscriptionClients:    from.MaxSubscriptionClients,
		MaxSubscriptionsPerClient: from.MaxSubscriptionsPerClient,
		SubscriptionBufferSize:    from.SubscriptionBufferSize,
		WebSocketWriteBufferSize:  from.WebSocketWriteBufferSize,
		CloseOnSlowClient:         from.CloseOnSlowClient,
		TimeoutBroadcastTxCommit:  from.TimeoutBroadcastTxCommit,
		MaxRequestBatchSize:       from.MaxRequestBatchSize,
		MaxBodyBytes:              from.MaxBodyBytes,
		MaxHeaderBytes:            from.MaxHeaderBytes,
		TLSCertFile:               from.TLSCertFile,
		TLSKeyFile:                from.TLSKeyFile,
	}
}

// CometMempool is that section in the type that CometBFT's parts take.
func CometMempool(c *Config) *cmtconfig.MempoolConfig {
	from, to := c.Mempool, cmtconfig.DefaultMempoolConfig()
	to.Type = from.Type
	to.Recheck = from.Recheck
	to.Broadcast = from.Broadcast
	to.Size = from.Size
	to.MaxTxsBytes = from.MaxTxsBytes
	to.MaxTxBytes = from.MaxTxBytes
	to.CacheSize = from.CacheSize
	to.KeepInvalidTxsInCache = from.KeepInvalidTxsInCache
	to.SeenCacheSize = from.SeenCacheSize
	to.ReapMaxBytes = from.ReapMaxBytes
	to.ReapMaxGas = from.ReapMaxGas
	to.ReapInterval = from.ReapInterval
	to.CheckTxRetryDelay = from.CheckTxRetryDelay
	return to
}

// CometStateSync is that section in the type that CometBFT's parts take.
func CometStateSync(c *Config) *cmtconfig.StateSyncConfig {
	from := c.StateSync
	return &cmtconfig.StateSyncConfig{
		Enable:              from.Enable,
		TempDir:             from.TempDir,
		RPCServers:          from.RPCServers,
		TrustPeriod:         from.TrustPeriod,
		TrustHeight:         from.TrustHeight,
		TrustHash:           from.TrustHash,
		DiscoveryTime:       from.DiscoveryTime,
		ChunkRequestTimeout: from.ChunkRequestTimeout,
		ChunkFetchers:       from.ChunkFetchers,
		MaxSnapshotChunks:   from.MaxSnapshotChunks,
	}
}
