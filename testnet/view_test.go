package testnet

import (
	"testing"
	"time"

	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/consensus"
)

func TestANodeThatIsDownKeepsItsPowerAndShowsItsFaults(t *testing.T) {
	w := newWatcher(Roster{Powers: []int64{7}, FullNodes: 1}, nil, nil)
	down := Node{State: Killed, Condition: Condition{DiskFull: true}}
	view := w.view(t.Context(), Manifest{Nodes: []Node{down, {State: Paused}}})
	require.Equal(t, NodeView{Node: down, Power: 7, Faults: []string{"disk full"}}, view.Nodes[0])
	require.Zero(t, view.Nodes[1].Power)
}

func TestNeedsNameNodesWhereTheyAreKnown(t *testing.T) {
	w := newWatcher(Roster{}, nil, map[string]int{"key": 2})
	need := consensus.Need{What: "prevotes", From: []types.Address{types.Address("key"), {0xAB, 1, 2, 3, 4}}}
	require.Equal(t, "prevotes from AB010203, node2", w.describe(need))
}

func TestBlocksAreSummedByTheSecond(t *testing.T) {
	now := time.Unix(1000, 0)
	block := func(ago time.Duration, txs int, took time.Duration) BlockView {
		return BlockView{committed: now.Add(-ago), Txs: txs, Duration: took}
	}
	recent := recentBlocks{
		block(time.Hour, 9, 9), block(900*time.Millisecond, 2, 30), block(800*time.Millisecond, 3, 0), block(0, 9, 9),
	}
	want := make([]SecondView, shownSeconds)
	want[shownSeconds-1] = SecondView{Blocks: 2, Txs: 5, Latency: 30}
	require.Equal(t, want, recent.bySecond(now), "the second in progress is left out")
	require.Equal(t, time.Minute, recent.quiet(now.Add(time.Minute)))
}
