package rounds

import (
	"crypto/sha256"
	"errors"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// A FirstRound says where round 0's block comes from.
type FirstRound byte

// The first rounds.
const (
	// ByLeader has the caller pick a leader, and pass its block to Vote.
	ByLeader FirstRound = iota
	// ByAgreement has an ACS choose among all validators' proposals, as in a later round.
	ByAgreement
)

// Config is the same at all validators, but for Self, Seed and the functions.
type Config struct {
	Validators *quorum.Validators
	Self       int
	// Session names the height's agreements. If it changes between restarts, they begin anew, and locks and
	// signatures stand.
	Session [32]byte
	// Height decides, with the round, who mediates in an ACS.
	Height      uint64
	FirstRound  FirstRound
	EarlyRounds int
	Sharing     acs.Sharing
	// Seed is where the coins of round 0's ACS come from. It must be secret and unpredictable.
	Seed [32]byte

	MaxNameBytes, MaxSignatureBytes int
	// Verify checks the signature of a prevote in another validator's lock.
	Verify func(prevote Vote) bool
	// Accepts says whether a precommit for a block that is held may count. After a no it is asked again.
	Accepts func(precommit Vote) bool
	// Approves says whether to prevote a block that is held, and that a witness has prevoted in round 0. If it is
	// nil, any such block is prevoted.
	Approves func(block Name) bool
}

func (c Config) check() error {
	switch {
	case c.Validators == nil || c.Self < 0 || c.Self >= c.Validators.Len():
		return errors.New("this validator is not one of those given")
	case c.Verify == nil || c.Accepts == nil:
		return errors.New("both Verify and Accepts must be given")
	case c.EarlyRounds < 0:
		return errors.New("the number of early rounds must not be negative")
	case c.FirstRound > ByAgreement:
		return errors.New("the first round must be ByLeader or ByAgreement")
	}
	return acs.CheckSharing(c.Sharing, c.Validators)
}

// MaxMessageBytes bounds the length of an honest validator's messages.
func MaxMessageBytes(config Config) int { return 1 + acs.MaxMessageBytes(config.agreement(1)) }

// agreement configures a round's ACS, but for its seed.
func (c Config) agreement(round int) acs.Config {
	var session wire.Writer
	session.Fixed(c.Session[:])
	session.Int(round)
	config := acs.Config{
		Validators:    c.Validators,
		Self:          c.Self,
		Session:       sha256.Sum256(session),
		Turn:          c.Height + uint64(round),
		EarlyRounds:   c.EarlyRounds,
		Sharing:       c.Sharing,
		MaxValueBytes: c.maxEntryBytes(),
		Gated:         true,
	}
	if round == 0 {
		config.MaxValueBytes = c.MaxNameBytes
	}
	return config
}
