package node_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/node/nodetest"
)

func TestANodeRollsBackSeveralBlocksAndFetchesThemAgain(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: []int64{10, 1}})
	heavy, n := network.Nodes[0], network.Nodes[1]
	for i := range 5 {
		network.WaitForHeight(heavy.Commit(fmt.Append(nil, "a=", i)).Height)
	}
	n.Stop()
	_, _, err := node.RollbackBlocks(n.Config, 3, false)
	require.ErrorContains(t, err, "--hard")
	_, _, err = node.RollbackBlocks(n.Config, 1_000_000, true)
	require.ErrorContains(t, err, "at most")

	first, _, err := node.Rollback(n.Config, true)
	require.NoError(t, err)
	height, appHash, err := node.RollbackBlocks(n.Config, 3, true)
	require.NoError(t, err)
	require.Equal(t, first-3, height)
	require.EqualValues(t, block(t, heavy, height+1).AppHash, appHash)

	n.Start()
	n.WaitForHeight(heavy.Commit([]byte("b=1")).Height)
	require.Equal(t, "4", value(t, n, "a"))
}
