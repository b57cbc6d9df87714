package settings

import (
	"strconv"
	"time"
)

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
	EarlyRounds int    `toml:"early_rounds" doc:"Cheap rounds of agreement before the main protocol. 0 is the main protocol alone. The same on every node."`
	Sharing     string `toml:"sharing" oneof:"auto hash keyed statistical" empty:"auto" doc:"The secret sharing behind the common coin. auto: hash for up to 16 validators of equal power, otherwise keyed. The same on every node."`
	Merge       string `toml:"merge" oneof:"checked never always" empty:"checked" doc:"When a block joins several proposals. checked: if PrepareProposal hands the merge back unchanged. The same on every node."`
	FirstRound  string `toml:"first_round" oneof:"agreement leader" doc:"Where round 0's block comes from: the agreements on all validators' proposals, or one leader. Empty or absent is leader, or agreement if early_rounds is 0. The same on every node."`
}

// firstRound gives an empty FirstRound its meaning, which keeps a chain that predates the key as quick as it was.
func (c ACSConfig) firstRound() string {
	switch {
	case c.FirstRound != "":
		return c.FirstRound
	case c.EarlyRounds == 0:
		return "agreement"
	}
	return "leader"
}

func defaultConsensusConfig() ConsensusConfig { return ConsensusConfig{CreateEmptyBlocks: true} }

func defaultACSConfig() ACSConfig {
	return ACSConfig{EarlyRounds: 3, Sharing: "auto", Merge: "checked", FirstRound: "agreement"}
}

// Shared are the settings that peers must have in common.
func Shared(c *Config) map[string]string {
	acs := c.ACS
	return map[string]string{
		"acs.early_rounds": strconv.Itoa(acs.EarlyRounds),
		"acs.first_round":  acs.FirstRound,
		"acs.sharing":      acs.Sharing,
		"acs.merge":        acs.Merge,
	}
}
