package consensus

import (
	"fmt"
	"io"
	"time"

	"github.com/cometbft/cometbft/types"
)

// An env is what all parts of a core share: its surroundings, its clock, and whether it has stopped.
type env struct {
	parts
	config  Config
	now     func() time.Time
	random  io.Reader
	address types.Address

	wake    time.Time // the earliest time that a rule waits for
	err     error     // why the core has stopped
	accused map[accusation]bool
}

// parts lets env embed Parts under a name that is not exported.
type parts = Parts

// reached says whether t has come, and if not, has Advance called again at t.
func (e *env) reached(t time.Time) bool {
	if !e.now().Before(t) {
		return true
	}
	e.wakeAt(t)
	return false
}

// expired is reached for a deadline that may not be set.
func (e *env) expired(deadline time.Time) bool { return !deadline.IsZero() && e.reached(deadline) }

// wakeAt ignores the zero time.
func (e *env) wakeAt(t time.Time) {
	if !t.IsZero() && (e.wake.IsZero() || t.Before(e.wake)) {
		e.wake = t
	}
}

// stop ends the core, if err is not nil, and says whether it has ended.
func (e *env) stop(doing string, err error) bool {
	if err != nil && e.err == nil {
		e.err = fmt.Errorf("%s: %w", doing, err)
	}
	return e.err != nil
}

// The kinds of misbehaviour that the engine names, beside the protocol's.
const (
	faultDoubleSign   = "double_sign"
	faultTwoProposals = "two_proposals"
	faultBadProposal  = "invalid_proposal"
	faultBadTime      = "precommit_before_block"
	faultBadExtension = "rejected_extension"
)

type accusation struct{ validator, kind string }

// accuse reports a kind of misbehaviour once a height for each validator.
func (e *env) accuse(height int64, validator types.Address, kind string, detail error) {
	key := accusation{string(validator), kind}
	if e.accused[key] {
		return
	}
	e.accused[key] = true
	logger := e.Logger
	if detail != nil {
		logger = logger.With("detail", detail.Error())
	}
	logger.Warn("a validator misbehaved", "validator", validator.String(), "kind", kind, "height", height)
	if e.Hooks.Misbehaved != nil {
		e.Hooks.Misbehaved(validator, kind)
	}
}

func (e *env) publish(vote *types.Vote) {
	hook := e.Hooks.Prevoted
	if vote.Type == precommitType {
		hook = e.Hooks.Precommitted
	}
	if hook != nil {
		hook(vote)
	}
}
