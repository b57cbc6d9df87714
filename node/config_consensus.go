package node

import "time"

// ConsensusConfig is the [consensus] section. It has no timeouts, because the protocol has none.
type ConsensusConfig struct {
	TimeoutCommit             time.Duration `toml:"timeout_commit" doc:"The least time between blocks."`
	SkipTimeoutCommit         bool          `toml:"skip_timeout_commit" doc:"Cut that time short once every validator's precommit is in."`
	HaltHeight                int64         `toml:"halt_height" doc:"The last block to commit. The node signs nothing beyond it, and goes on serving. 0 is none."`
	CreateEmptyBlocks         bool          `toml:"create_empty_blocks" doc:"Commit blocks while there are no transactions."`
	CreateEmptyBlocksInterval time.Duration `toml:"create_empty_blocks_interval" doc:"The time between empty blocks. 0 is one second, and more than 0 turns them on."`
	DoubleSignCheckHeight     int64         `toml:"double_sign_check_height" doc:"Stop instead of signing if this validator's key signed one of this many latest blocks before the node started. 0 is no check."`
}

// ACSConfig is the [acs] section, which must be the same on every node of a chain.
type ACSConfig struct {
	EarlyRounds int    `toml:"early_rounds" doc:"Cheap rounds of agreement before the main protocol. 0 also turns round 0 off. The same on every node."`
	Sharing     string `toml:"sharing" oneof:"auto hash keyed statistical" empty:"auto" doc:"The secret sharing behind the common coin. auto: hash for up to 16 validators of equal power, otherwise keyed. The same on every node."`
	Merge       string `toml:"merge" oneof:"checked never always" empty:"checked" doc:"When a block joins several proposals. checked: if PrepareProposal hands the merge back unchanged. The same on every node."`
}

func defaultConsensusConfig() ConsensusConfig { return ConsensusConfig{CreateEmptyBlocks: true} }

func defaultACSConfig() ACSConfig {
	return ACSConfig{EarlyRounds: 3, Sharing: "auto", Merge: "checked"}
}
