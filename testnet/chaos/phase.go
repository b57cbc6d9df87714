package chaos

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/oortbft/oort/testnet"
)

// demandInterval keeps the demands of a wait from loading the nodes.
const demandInterval = 250 * time.Millisecond

// A Phase is one wait, with the faults applied just before it. Times count from the run's start.
type Phase struct {
	Faults []string      `json:"faults"`
	Start  time.Duration `json:"start"`
	End    time.Duration `json:"end"`
	// Faulty says that some fault was in force, from this phase or an earlier one.
	Faulty  bool    `json:"faulty"`
	Outlook Outlook `json:"outlook"`
	// Blocks counts the new heights, and FirstBlock is how long the first took.
	Blocks     int64         `json:"blocks"`
	FirstBlock time.Duration `json:"first_block"`
}

// hold waits. While the chain must commit it demands block after block, and one more once the time is up.
func (r *runner) hold(ctx context.Context, wait time.Duration) error {
	now := r.topology(ctx)
	outlook, _ := now.outlook()
	if outlook == MustCommit && wait < leastJudged {
		outlook = NotJudged
	}
	phase := Phase{Faults: r.applied, Start: time.Since(r.observer.start), Faulty: now.faulty(r.base), Outlook: outlook}
	before, end := r.observer.highest(), time.Now().Add(wait)
	r.applied = nil
	// Two blocks at first, because one may have been on its way before the faults.
	for owed, last := before+2, false; outlook == MustCommit && !last; owed = r.observer.highest() + 1 {
		last = time.Now().After(end)
		if err := r.demand(ctx, r.followers, owed, "after "+phase.Title()); err != nil {
			return err
		}
		if r.stuck() {
			end = time.Now()
			break
		}
		_ = testnet.Sleep(ctx, min(demandInterval, time.Until(end)))
	}
	for time.Now().Before(end) && !r.anyCrashed() {
		if err := testnet.Sleep(ctx, min(demandInterval, time.Until(end))); err != nil {
			return err
		}
	}
	// The validators may have changed since the phase began.
	if later, _ := r.topology(ctx).outlook(); later != outlook && outlook != NotJudged && !r.stuck() {
		phase.Outlook = MayCommit
	}
	phase.End, phase.Blocks = time.Since(r.observer.start), max(0, r.observer.highest()-before)
	if phase.Outlook == MustCommit && phase.Blocks == 0 && r.progress.Failures == 0 {
		phase.Outlook = NotJudged // the chain was idle, or a crash ended the phase
	}
	if at, ok := r.observer.firstSeen(before + 1); ok && phase.Blocks > 0 {
		phase.FirstBlock = max(0, at-phase.Start)
	}
	r.phases = append(r.phases, phase)
	if r.PhaseEnded != nil {
		r.PhaseEnded(phase)
	}
	return nil
}

// Title names the phase by its faults.
func (p Phase) Title() string {
	switch {
	case len(p.Faults) > 4:
		return fmt.Sprintf("%s and %d more", strings.Join(p.Faults[:3], "; "), len(p.Faults)-3)
	case len(p.Faults) > 0:
		return strings.Join(p.Faults, "; ")
	case p.Faulty:
		return "no change"
	}
	return "no faults"
}

// Length is how long the phase lasted.
func (p Phase) Length() time.Duration { return p.End - p.Start }
