package nodetest_test

import (
	"testing"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

// This is the test that docs/applications.md shows.
func TestAWriteReachesEveryValidator(t *testing.T) {
	network := nodetest.Start(t, nodetest.Config{
		NewApp: func(*nodetest.Node) abci.Application { return kvstore.NewInMemoryApplication() },
	})
	network.Nodes[3].Stop()
	committed := network.Nodes[0].Commit([]byte("name=oort"))
	network.Nodes[3].Start()
	network.WaitForHeight(committed.Height)

	answer, err := network.Nodes[3].Client.ABCIQuery(t.Context(), "", []byte("name"))
	require.NoError(t, err)
	require.Equal(t, "oort", string(answer.Response.Value))
}
