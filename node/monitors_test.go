package node_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

func TestMonitorsSeeWhoIsBackAndWhoIsAlone(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Powers: []int64{1, 1, 1, 1, 0}})
	validator, full := network.Nodes[0], network.Nodes[4]
	full.WaitForHeight(2)
	network.Nodes[2].Stop()
	network.Nodes[3].Stop()
	catchingUp := func(n *nodetest.Node) bool { return must(n.Client.Status(t.Context())).SyncInfo.CatchingUp }
	for _, n := range []*nodetest.Node{validator, full} {
		network.WaitFor("half of the power to show, on a node that is up to date", func() bool {
			state := string(must(n.Client.ConsensusState(t.Context())).RoundState)
			return strings.Contains(state, ` 2/4 = 0.50","online_power":"2"`) && !catchingUp(n)
		})
	}
	validator.Stop()
	network.Nodes[1].Stop()
	network.WaitFor("a node without peers to be catching up", func() bool { return catchingUp(full) })
}

func TestTheIndexIsRebuiltForAnApplicationWithoutAHash(t *testing.T) {
	t.Parallel()
	n := nodetest.Start(t, nodetest.Config{Powers: alone, NewApp: func(*nodetest.Node) abci.Application {
		return abci.NewBaseApplication()
	}}).Nodes[0]
	committed := n.Commit([]byte("a=1"))
	n.WaitForHeight(committed.Height + 1)
	require.Len(t, must(n.Client.BlockResults(t.Context(), &committed.Height)).TxsResults, 1)
	n.Stop()
	require.NoError(t, os.RemoveAll(filepath.Join(n.Config.DataDir(), "tx_index.db")))
	n.Start()
	require.Equal(t, committed.Height, must(n.Client.Tx(t.Context(), committed.Hash, false)).Height)
}
