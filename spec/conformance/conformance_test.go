package conformance

import (
	"flag"
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

var traces = flag.String("traces", "testdata", "the folder of the traces to replay")

// assumptions are the "rules" of the specification that bind the world and not the machine.
var assumptions = []string{"intactLogsIfInherited", "noInheritedCommit"}

func TestTheMachineFollowsTheSpecification(t *testing.T) {
	paths, err := filepath.Glob(filepath.Join(*traces, "*.itf.json*"))
	require.NoError(t, err)
	replayed := 0
	for _, path := range paths {
		trace := readTrace(t, path)
		if without := trace[0].Setup.Without; without == "" || slices.Contains(assumptions, without) {
			replayed++
			t.Run(filepath.Base(path), func(t *testing.T) { replay(t, trace) })
		}
	}
	require.Positive(t, replayed, "%s has no trace of the whole specification", *traces)
}

func replay(t *testing.T, trace []state) {
	w := newWorld(t, trace[0])
	for i, want := range trace[1:] {
		for _, member := range want.Event.Group.Members {
			w.validators[member].undergo(want.Event)
		}
		for index, v := range w.validators {
			where := fmt.Sprintf("validator %d after event %d, %s", index, i+1, want.Event.Input.Tag)
			requireSameNode(t, want.Validators[index].Node, v.machine, where)
			require.ElementsMatch(t, want.Validators[index].Said.Members, slices.Collect(maps.Keys(v.said)), where)
		}
	}
	for _, v := range w.validators {
		for _, block := range blocks {
			requireCommitsOnlyOnAQuorum(t, v, block)
		}
	}
}

func requireSameNode(t *testing.T, want node, machine *rounds.Machine, where string) {
	require.Equal(t, int(want.Round), machine.Round(), "the round of %s", where)
	require.Equal(t, rounds.Name(want.Lock.Block), machine.Lock(), "the lock of %s", where)
	request, pending := machine.Request()
	require.Equal(t, want.Pending, pending, "whether a request is pending at %s", where)
	if pending {
		wanted := rounds.Request{
			Kind:  kinds[want.Request.Kind],
			Round: int(want.Round),
			Block: rounds.Name(want.Request.Block),
		}
		require.Equal(t, wanted, request, "the request of %s", where)
	}
}

// requireCommitsOnlyOnAQuorum ties the machine's commit to the specification's `commits`. It restarts the machine,
// and shows it every precommit for the block, with the faulty validator's in each round.
func requireCommitsOnlyOnAQuorum(t *testing.T, v *validator, block rounds.Name) {
	v.restart()
	want := false
	for round := max(v.machine.Round()-1, 0); round <= v.machine.Round()+1; round++ {
		voters := quorum.Where(validatorCount, func(voter int) bool {
			return v.world.hasVoted(rounds.Vote{Kind: rounds.Precommit, Round: round, Voter: voter, Block: block})
		})
		for voter := range voters.Members() {
			v.machine.Hear(rounds.Vote{Kind: rounds.Precommit, Round: round, Voter: voter, Block: block})
		}
		want = want || voters.Len() >= quorumCount
	}
	_, _, committed := v.machine.Commit()
	require.Equal(t, want, committed, "whether validator %d commits %s", v.config.Self, block)
}
