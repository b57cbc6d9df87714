package chaos

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/testnet"
)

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

// hold waits, and goes on waiting while a quorum owes blocks.
func (r *runner) hold(ctx context.Context, wait time.Duration) error {
	now := topologyOf(r.network)
	outlook, followers := now.outlook()
	phase := Phase{Faults: r.applied, Start: time.Since(r.observer.start), Faulty: now.faulty(r.base), Outlook: outlook}
	before := r.observer.highest()
	r.applied = nil
	if err := testnet.Sleep(ctx, wait); err != nil {
		return err
	}
	if outlook == MustCommit && wait >= leastJudged {
		// Two blocks, because the first may have been on its way before the faults.
		if err := r.demand(ctx, followers, before+2, "after "+phase.Title()); err != nil {
			return err
		}
	}
	phase.End, phase.Blocks = time.Since(r.observer.start), max(0, r.observer.highest()-before)
	if at, ok := r.observer.firstSeen(before + 1); ok && phase.Blocks > 0 {
		phase.FirstBlock = max(0, at-phase.Start)
	}
	r.phases = append(r.phases, phase)
	if r.PhaseEnded != nil {
		r.PhaseEnded(phase)
	}
	return nil
}

// converge waits until every running node has every block that a client was told of.
func (r *runner) converge(ctx context.Context) error {
	var reported int64
	for _, call := range r.load.calls {
		reported = max(reported, call.Height)
	}
	return r.demand(ctx, topologyOf(r.network).running, reported, "at the end")
}

// demand records a violation unless the nodes reach the height within the patience.
func (r *runner) demand(ctx context.Context, nodes quorum.Set, height int64, when string) error {
	patience := r.Patience
	if r.progress.Failures > 0 {
		patience = min(patience, drainTime)
	}
	for deadline := time.Now().Add(patience); ; {
		heights, members := r.observer.heights(), r.network.Manifest().Nodes
		late := quorum.Where(len(heights), func(i int) bool { return nodes.Has(i) && heights[i] < height })
		if late.IsEmpty() {
			return nil
		}
		if time.Now().After(deadline) || r.anyCrashed() {
			var reasons []string
			for index := range late.Members() {
				reasons = append(reasons, fmt.Sprintf("%s is at %d: %s", members[index].Name, heights[index], r.excuse(ctx, index)))
			}
			r.progress.Failf("%s, block %d did not come:\n%s", when, height, strings.Join(reasons, "\n"))
			return nil
		}
		if err := testnet.Sleep(ctx, pollInterval); err != nil {
			return err
		}
	}
}

func (r *runner) excuse(ctx context.Context, index int) string {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	status, err := r.network.Client(index).Progress(ctx)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return "it does not answer"
	case err != nil:
		return err.Error()
	case status.Trouble != "":
		return status.Trouble
	}
	excuse := fmt.Sprintf("%s, with %d peers", status.Step, len(status.Peers))
	for _, need := range status.Waiting {
		excuse += "; waiting for " + need.What
	}
	return excuse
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
