package chaos

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/internal/outage"
)

// forgetfulFor is how many blocks a node that has lost its log must see pass before it is relied on.
const forgetfulFor = 3

// A topology is who runs, who votes and who can reach whom.
type topology struct {
	// powers are those of the chain's validators, and seats gives each node's place among them, or -1.
	powers []int64
	seats  []int
	// alive holds the nodes whose process runs, and running those of them that can work. The hostile and
	// the forgetful are not relied on.
	alive, running, hostile, forgetful quorum.Set
	// impaired says that some node has a fault, even one that it can work with.
	impaired bool
	links    [][]testnet.Shape
	// outage is empty while there is none.
	outage outage.Kind
}

func (r *runner) topology(ctx context.Context) topology {
	manifest, heights := r.network.Manifest(), r.observer.heights()
	t := topology{links: r.network.Shapes(), outage: outage.Kind(manifest.Outage)}
	for index, member := range manifest.Nodes {
		if member.State == testnet.Running {
			t.alive = t.alive.With(index)
		}
		if r.load.answers(index) {
			t.running = t.running.With(index)
		}
		if member.Condition.Hostile != "" {
			t.hostile = t.hostile.With(index)
		}
		if heights[index] < r.reliableFrom[index] {
			t.forgetful = t.forgetful.With(index)
		}
		t.impaired = t.impaired || member.State != testnet.Running || member.Condition.Faults() != nil
	}
	r.followValidators(ctx, t.running, heights)
	for _, validator := range r.validators {
		t.powers = append(t.powers, validator.VotingPower)
	}
	for _, address := range r.addresses {
		hasIt := func(v *types.Validator) bool { return bytes.Equal(v.Address, address) }
		t.seats = append(t.seats, slices.IndexFunc(r.validators, hasIt))
	}
	return t
}

// followValidators asks the node that is furthest ahead for the set of its next height.
func (r *runner) followValidators(ctx context.Context, running quorum.Set, heights []int64) {
	for _, index := range furthestFirst(running, heights) {
		if heights[index] < r.validatorsAt {
			return
		}
		asking, cancel := context.WithTimeout(ctx, pollTimeout)
		set, err := r.network.Client(index).Validators(asking, nil, nil, new(100))
		cancel()
		if err == nil && len(set.Validators) > 0 && set.BlockHeight >= r.validatorsAt {
			r.validators, r.validatorsAt = set.Validators, set.BlockHeight
			return
		}
	}
}

func furthestFirst(nodes quorum.Set, heights []int64) []int {
	return slices.SortedFunc(nodes.Members(), func(a, b int) int { return cmp.Compare(heights[b], heights[a]) })
}

func (t topology) size() int { return len(t.seats) }

func (t topology) powerOf(node int) int64 {
	if t.seats[node] < 0 {
		return 0
	}
	return t.powers[t.seats[node]]
}

// faulty says whether anything differs from a network that has only the given shape on its links.
func (t topology) faulty(base testnet.Shape) bool {
	return t.impaired || t.outage != "" || t.reshaped(base)
}

func (t topology) reshaped(base testnet.Shape) bool {
	for from, row := range t.links {
		for to, shape := range row {
			if from != to && shape != base {
				return true
			}
		}
	}
	return false
}
