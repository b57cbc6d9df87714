package consensus

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	"github.com/cometbft/cometbft/mempool"
	"github.com/cometbft/cometbft/proxy"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/assembly"
	"github.com/oortbft/oort/consensus/internal/chain"
	"github.com/oortbft/oort/consensus/internal/signing"
	"github.com/oortbft/oort/internal/signatures"
	"github.com/oortbft/oort/internal/wal"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/rounds"
)

// Config holds an engine's settings.
type Config struct {
	// EarlyRounds, FirstRound, Sharing and Merge must be the same on every validator. With no early rounds, the
	// paper's main protocol decides every ACS.
	EarlyRounds int
	// FirstRound says where round 0's block comes from: "agreement" or "leader". Empty means "leader", or
	// "agreement" if there are no early rounds.
	FirstRound string
	// Sharing is an acs.Sharing: "auto" (the default), "hash", "keyed" or "statistical".
	Sharing string
	// Merge says when a block joins several proposals: "checked" (the default), "never" or "always".
	Merge string

	// CreateEmptyBlocks makes an idle chain commit a block every EmptyBlocksInterval, or every
	// second if that is zero. As in CometBFT, an interval above zero does so by itself.
	CreateEmptyBlocks   bool
	EmptyBlocksInterval time.Duration
	// MinBlockInterval is the least time between blocks (timeout_commit).
	MinBlockInterval time.Duration
	// SkipMinBlockInterval ends that time once every validator's precommit is in.
	SkipMinBlockInterval bool

	// SpareBytes is what a validator may send with a proposal, to all peers together, to spare them from asking
	// for what they probably hold. Zero means 128 KiB.
	SpareBytes int

	// HaltHeight is the last height to commit. The node signs nothing beyond it, and goes on serving
	// its peers. Zero means none.
	HaltHeight int64
	// ResignHeight is a height at which to go on although the signer has signed what the log does not
	// explain. That is unsafe if the height has a commit. Zero means none.
	ResignHeight int64
}

// rules fills in the defaults of what all validators must have in common.
func (c Config) rules() (chain.Rules, error) {
	rules := chain.Rules{
		EarlyRounds: c.EarlyRounds,
		Sharing:     cmp.Or(acs.Sharing(c.Sharing), acs.Auto),
		Merge:       cmp.Or(assembly.Rule(c.Merge), assembly.Checked),
	}
	merges := []assembly.Rule{assembly.Checked, assembly.Never, assembly.Always}
	if !slices.Contains(merges, rules.Merge) {
		return rules, fmt.Errorf("%q is no rule for merging: use one of %v", c.Merge, merges)
	}
	switch {
	case c.FirstRound == "agreement", c.FirstRound == "" && c.EarlyRounds == 0:
		rules.FirstRound = rounds.ByAgreement
	case c.FirstRound == "leader", c.FirstRound == "":
		rules.FirstRound = rounds.ByLeader
	default:
		return rules, fmt.Errorf("%q is no first round: use agreement or leader", c.FirstRound)
	}
	return rules, nil
}

// Parts are what an engine works with.
type Parts struct {
	// State is the chain's state after the handshake with the application.
	State      sm.State
	StateStore sm.Store
	BlockStore sm.BlockStore
	// Records holds how each height was decided and which evidence is committed.
	Records dbm.DB
	// Log holds the write-ahead log.
	Log wal.Disk

	App      proxy.AppConnConsensus
	Mempool  Mempool
	Evidence EvidencePool
	Signer   types.PrivValidator
	Events   types.BlockEventPublisher
	Logger   cmtlog.Logger
	// SignedHeight is the highest at which the signer is known to have signed. It only serves to warn of a lost
	// log at the start: the signer's refusals are what keeps such a validator safe.
	SignedHeight int64

	// Events, Verifier, ExecutorMetrics and each of the Hooks may be nil.
	Verifier        signatures.Verifier
	ExecutorMetrics *sm.Metrics
	Hooks           Hooks
}

// Hooks tell the rest of the node what the engine does. They run on the engine's goroutine.
type Hooks struct {
	// Entered runs before anything is signed at the height that follows state.
	Entered func(state sm.State)
	// Committed runs once a block is executed.
	Committed func(block *types.Block, decision Decision)
	// Prevoted and Precommitted run for each such vote that this node signs or receives.
	Prevoted, Precommitted func(vote *types.Vote)
	// Misbehaved names a validator and, from a short fixed list, what it did.
	Misbehaved func(validator types.Address, kind string)
}

// Mempool is CometBFT's interface with what proposals by hash need. TxsAvailable must have room
// for one signal, and get one after every admission. One that also has the Arrivals and Sender methods of
// Oort's own spares a large network most of the bytes of its proposals, and any network some round trips.
type Mempool interface {
	mempool.Mempool
	// Pending says whether there may be something to propose. It waits for a running Update.
	Pending() bool
	// Lookup finds a pending transaction without waiting for the application. Spread says that
	// the other validators probably have it by now.
	Lookup(key types.TxKey) (tx types.Tx, gasWanted int64, spread, ok bool)
}

// EvidencePool is the part of CometBFT's evidence.Pool that the engine uses.
type EvidencePool interface {
	sm.EvidencePool
	ReportConflictingVotes(first, second *types.Vote)
}

// ErrStandingBy is what Parts.Signer returns while another node signs for the validator. The engine asks
// again later, and logs nothing.
var ErrStandingBy = signing.ErrStandingBy
