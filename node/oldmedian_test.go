package node_test

import (
	"archive/zip"
	"io/fs"
	"os"
	"testing"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

// CometBFT changed how a block's time follows from its last commit in v0.40.1. The home in testdata
// was made before that: see old-median.sh there.
func TestAChainWithTheOldMedianTimeSyncsFromItsFirstBlock(t *testing.T) {
	t.Parallel()
	home, err := zip.OpenReader("testdata/old-median.zip")
	require.NoError(t, err)
	defer home.Close()
	genesis, err := fs.ReadFile(home, "genesis.json")
	require.NoError(t, err)
	network := nodetest.New(t, nodetest.Config{Powers: []int64{0, 0}})
	for _, n := range network.Nodes {
		require.NoError(t, os.WriteFile(n.Config.GenesisFile(), genesis, 0o600))
	}
	old, fresh := network.Nodes[0], network.Nodes[1]
	require.NoError(t, os.CopyFS(old.Config.Home, home))

	old.Start()
	tip := old.Height()
	fresh.Start()
	fresh.WaitForHeight(tip)

	set, err := fresh.Client.Validators(t.Context(), &tip, nil, nil)
	require.NoError(t, err)
	oldTimes := 0
	for height := int64(2); height <= tip; height++ {
		synced, err := fresh.Client.Block(t.Context(), &height)
		require.NoError(t, err)
		median, err := sm.MedianTime(synced.Block.LastCommit, types.NewValidatorSet(set.Validators))
		require.NoError(t, err)
		if !median.Equal(synced.Block.Time) {
			oldTimes++
		}
	}
	t.Logf("%d of %d blocks have a time that today's median would not give", oldTimes, tip)
	require.Positive(t, oldTimes)

	answer, err := fresh.Client.ABCIQuery(t.Context(), "", []byte("key10"))
	require.NoError(t, err)
	require.Equal(t, "value10", string(answer.Response.Value))
}
