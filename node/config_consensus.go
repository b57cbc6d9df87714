package node

import "time"

// ConsensusConfig is the [consensus] section. It has no timeouts, because the protocol has none.
type ConsensusConfig struct {
	TimeoutCommit             time.Duration `toml:"timeout_commit" doc:"The least time between blocks."`
	CreateEmptyBlocks         bool          `toml:"create_empty_blocks" doc:"Commit blocks while there are no transactions."`
	CreateEmptyBlocksInterval time.Duration `toml:"create_empty_blocks_interval" doc:"The time between empty blocks. 0 is one second, and more than 0 turns them on."`
}

// ACSConfig is the [acs] section, which must be the same on every node of a chain.
type ACSConfig struct {
	EarlyRounds int    `toml:"early_rounds" doc:"Cheap rounds of agreement before the main protocol. The same on every node."`
	Sharing     string `toml:"sharing" oneof:"hash statistical" doc:"The secret sharing behind the common coin. The same on every node."`
}

func defaultConsensusConfig() ConsensusConfig { return ConsensusConfig{CreateEmptyBlocks: true} }

func defaultACSConfig() ACSConfig { return ACSConfig{EarlyRounds: 3, Sharing: "hash"} }
