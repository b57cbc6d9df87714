// Package report is all that the engine tells its operator: misbehaviour, trouble, stalls, progress and advice. It
// decides how often, and nothing that it does bears on consensus.
package report

import (
	"fmt"
	"time"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/consensus/internal/pace"
)

// The kinds of misbehaviour that the engine names, beside the protocol's.
const (
	DoubleSign   = "double_sign"
	TwoProposals = "two_proposals"
	BadProposal  = "invalid_proposal"
	BadTime      = "precommit_before_block"
	BadExtension = "rejected_extension"
)

const (
	// A stalled height is logged after firstStall, then ever less often.
	firstStall       = 5 * time.Second
	maxStallInterval = time.Minute
	progressInterval = 2 * time.Second
)

// Hooks are consensus.Hooks' own. Each may be nil.
type Hooks struct {
	Prevoted, Precommitted func(vote *types.Vote)
	Misbehaved             func(validator types.Address, kind string)
}

// A Reporter lasts as long as the engine.
type Reporter struct {
	Logger cmtlog.Logger
	hooks  Hooks
	clock  *pace.Clock

	height    int64
	accused   map[accusation]bool
	trouble   string
	nextStall time.Time

	progressAt     time.Time
	progressHeight int64

	attendance attendance
	slowdown   slowdown
}

type accusation struct{ validator, kind string }

// New returns a Reporter.
func New(logger cmtlog.Logger, hooks Hooks, clock *pace.Clock) *Reporter {
	return &Reporter{Logger: logger, hooks: hooks, clock: clock, accused: map[accusation]bool{}}
}

// Enter forgets what belonged to the last height.
func (r *Reporter) Enter(height int64) {
	r.height, r.trouble, r.nextStall = height, "", time.Time{}
	clear(r.accused)
}

// Vote publishes one that this node has signed or verified.
func (r *Reporter) Vote(vote *types.Vote) {
	hook := r.hooks.Prevoted
	if vote.Type == cmtproto.PrecommitType {
		hook = r.hooks.Precommitted
	}
	if hook != nil {
		hook(vote)
	}
}

// Accuse reports a kind of misbehaviour once a height for each validator. The detail may be nil.
func (r *Reporter) Accuse(validator types.Address, kind string, detail error) {
	key := accusation{string(validator), kind}
	if r.accused[key] {
		return
	}
	r.accused[key] = true
	logger := r.Logger
	if detail != nil {
		logger = logger.With("detail", detail.Error())
	}
	logger.Warn("a validator misbehaved", "validator", validator.String(), "kind", kind, "height", r.height)
	if r.hooks.Misbehaved != nil {
		r.hooks.Misbehaved(validator, kind)
	}
}

// SetTrouble says why this node cannot go on unaided at this height, and what to do.
func (r *Reporter) SetTrouble(trouble string) {
	if r.trouble == "" {
		r.Logger.Error(trouble)
	}
	r.trouble = trouble
}

// EndTrouble withdraws a trouble, unless another has taken its place.
func (r *Reporter) EndTrouble(trouble string) {
	if r.trouble == trouble {
		r.trouble = ""
	}
}

// Trouble is what SetTrouble was last given at this height.
func (r *Reporter) Trouble() string { return r.trouble }

// SilenceAdvice is for a validator that cannot know what it has signed at a height.
func SilenceAdvice(height int64) string {
	return fmt.Sprintf("It stays silent until the others have committed that far, and then joins in. If they cannot "+
		"commit without it, and no node has a commit for the height, start every validator with --resign-height %d", height)
}

// Stall logs a height that has been under way for too long, given how long one may usually take. It calls describe
// only then.
func (r *Reporter) Stall(since time.Time, usual time.Duration, describe func() (round int, waitingFor string)) {
	if r.nextStall.IsZero() {
		r.nextStall = since.Add(firstStall + usual)
	}
	if !r.clock.Reached(r.nextStall) {
		return
	}
	now := r.clock.Now()
	waited := now.Sub(since)
	r.nextStall = now.Add(min(max(waited, firstStall), maxStallInterval))
	r.clock.WakeAt(r.nextStall)
	round, waitingFor := describe()
	r.Logger.Warn("no block yet", "height", r.height, "round", round, "waited", waited.Round(time.Second).String(),
		"waiting_for", waitingFor)
}

// CatchingUp logs progress from time to time, in place of a line for each block.
func (r *Reporter) CatchingUp(target int64) {
	now := r.clock.Now()
	elapsed := now.Sub(r.progressAt)
	if elapsed < progressInterval {
		return
	}
	rate := int(float64(r.height-r.progressHeight) / elapsed.Seconds())
	r.Logger.Info("catching up", "height", r.height, "target", target, "blocks_per_second", rate)
	r.progressAt, r.progressHeight = now, r.height
}
