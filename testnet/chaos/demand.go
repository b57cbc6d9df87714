package chaos

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

// reviewInterval is how often a demand that is not met asks whether it still stands, and can still be met.
const reviewInterval = time.Second

// A nodeSelector names the nodes that owe blocks as things stand.
type nodeSelector func(context.Context) quorum.Set

// followers owe blocks while the chain must commit.
func (r *runner) followers(ctx context.Context) quorum.Set {
	_, nodes := r.topology(ctx).outlook()
	return nodes
}

// survivors owe blocks at the end, when every fault has been mended that can be.
func (r *runner) survivors(ctx context.Context) quorum.Set {
	if r.anyLost() {
		return r.followers(ctx)
	}
	return r.topology(ctx).running
}

// stuck says that the chain has failed a demand or lost a node, which further steps would only repeat.
func (r *runner) stuck() bool { return r.failedDemand() || r.anyCrashed() }

func (r *runner) failedDemand() bool { return r.progress.Failures+r.health.Failures > 0 }

func (r *runner) patience() time.Duration {
	if r.failedDemand() {
		return min(r.Patience, drainTime)
	}
	return r.Patience
}

// demand records a violation unless, within the patience, the nodes reach the height and are healthy.
func (r *runner) demand(ctx context.Context, owing nodeSelector, height int64, when string) error {
	deadline, review, nodes := time.Now().Add(r.patience()), time.Now().Add(reviewInterval), owing(ctx)
	for hopeless := false; ; {
		heights := r.observer.heights()
		late := quorum.Where(len(heights), func(i int) bool { return nodes.Has(i) && heights[i] < height })
		if late.IsEmpty() || hopeless {
			complaints := r.askHealth(ctx, nodes)
			if late.IsEmpty() && complaints == nil {
				return nil
			}
			if hopeless && ctx.Err() == nil {
				r.recordFailure(ctx, late, complaints, height, when)
				return nil
			}
		}
		if err := testnet.Sleep(ctx, pollInterval); err != nil {
			return err
		}
		if now := time.Now(); now.After(review) || now.After(deadline) {
			nodes, review = owing(ctx), now.Add(reviewInterval)
			if r.idle(ctx, nodes) {
				height = min(height, r.observer.highest())
			}
			hopeless = now.After(deadline) || r.diverged(ctx, nodes)
		}
	}
}

// idle says that the nodes make no empty blocks, and have no transaction to make one for.
func (r *runner) idle(ctx context.Context, nodes quorum.Set) bool {
	if r.emptyBlocks {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	for index := range nodes.Members() {
		pending, err := r.network.Client(index).NumUnconfirmedTxs(ctx)
		if err != nil || pending.Total > 0 || r.load.open[index].Load() > 0 {
			return false
		}
	}
	return true
}

// askHealth spares twins, which are right to complain that their key is in use twice.
func (r *runner) askHealth(ctx context.Context, nodes quorum.Set) (complaints []string) {
	roster := r.network.Roster()
	for index := range nodes.Members() {
		if owner, validates := roster.Validator(index); validates && slices.Contains(roster.Twins, owner) {
			continue
		}
		asking, cancel := context.WithTimeout(ctx, pollTimeout)
		if _, err := r.network.Client(index).Health(asking); err != nil {
			complaints = append(complaints, fmt.Sprintf("node%d: %s", index, unconfirmedBy(err).log))
		}
		cancel()
		r.healthAsked++
	}
	return complaints
}

// diverged says that one of the nodes got other results from its last block than the node that is
// furthest ahead did, so that no waiting will help.
func (r *runner) diverged(ctx context.Context, nodes quorum.Set) bool {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	heights := r.observer.heights()
	order := furthestFirst(nodes, heights)
	return len(order) > 1 && slices.ContainsFunc(order[1:], func(index int) bool {
		return check.Diverged(ctx, heights[index], r.network.Client(index), r.network.Client(order[0]))
	})
}

// recordFailure keeps the first failure of each check, since later ones fail for the same reason.
func (r *runner) recordFailure(ctx context.Context, late quorum.Set, complaints []string, height int64, when string) {
	if complaints != nil && r.health.Failures == 0 {
		r.health.Failf("%s:\n%s", when, strings.Join(complaints, "\n"))
	}
	var reasons []string
	for index := range late.Members() {
		reasons = append(reasons, fmt.Sprintf("node%d is at %d: %s", index,
			r.observer.heights()[index], r.whyLate(ctx, index)))
	}
	if reasons != nil && r.progress.Failures == 0 {
		r.progress.Failf("%s, block %d did not come:\n%s", when, height, strings.Join(reasons, "\n"))
	}
}

func (r *runner) whyLate(ctx context.Context, index int) string {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	status, err := r.network.Client(index).Progress(ctx)
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return "it does not answer"
	case err != nil:
		return err.Error()
	case status.Trouble != "":
		// The check of health quotes it whole.
		gist, _, _ := strings.Cut(status.Trouble, ": ")
		return gist
	}
	reason := fmt.Sprintf("%s, with %d peers", status.Step, len(status.Peers))
	for _, need := range status.Waiting {
		reason += "; waiting for " + need.What
	}
	return reason
}

// demandPower waits for a change of power to take effect, for as long as the chain must commit.
func (r *runner) demandPower(ctx context.Context, fault testnet.Fault) error {
	nodes, power := fault.Empowers()
	deadline := time.Now().Add(r.patience())
	for _, index := range nodes {
		for now := r.topology(ctx); now.powerOf(index) != power; now = r.topology(ctx) {
			if outlook, _ := now.outlook(); outlook != MustCommit || r.anyCrashed() {
				return nil
			}
			if time.Now().After(deadline) {
				r.progress.Failf("after %s, the power of node%d stayed %d", fault, index, now.powerOf(index))
				return nil
			}
			if err := testnet.Sleep(ctx, pollInterval); err != nil {
				return err
			}
		}
	}
	return nil
}
