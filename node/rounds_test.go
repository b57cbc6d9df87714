package node_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtconfig "github.com/cometbft/cometbft/config"
	cmtnode "github.com/cometbft/cometbft/node"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

// A stalling application rejects every block from a height on, while that is set.
type stalling struct {
	abci.Application
	from *atomic.Int64
}

func (a stalling) ProcessProposal(ctx context.Context, request *abci.RequestProcessProposal) (*abci.ResponseProcessProposal, error) {
	if from := a.from.Load(); from > 0 && request.Height >= from {
		return &abci.ResponseProcessProposal{Status: abci.ResponseProcessProposal_REJECT}, nil
	}
	return a.Application.ProcessProposal(ctx, request)
}

func TestAChainThatCometBFTLeftInTheMiddleOfAHeightContinues(t *testing.T) {
	t.Parallel()
	const stuck = 3
	var from atomic.Int64
	from.Store(stuck)
	apps := map[int]abci.Application{}
	network := nodetest.New(t, nodetest.Config{NewApp: func(n *nodetest.Node) abci.Application { return apps[n.Index] }})
	var comets []*cmtnode.Node
	var peers []string
	for _, n := range network.Nodes {
		apps[n.Index] = stalling{kvstore.NewInMemoryApplication(), &from}
		comet, address := startCometBFT(t, n, apps[n.Index], peers, func(config *cmtconfig.Config) {
			config.Consensus.CreateEmptyBlocks, config.Consensus.TimeoutPrecommit = true, 50*time.Millisecond
		})
		comets, peers = append(comets, comet), append(peers, address)
	}
	for _, n := range network.Nodes {
		network.WaitFor("CometBFT's third round", func() bool {
			signed := loadSignState(t, n)
			return signed.Height == stuck && signed.Round >= 2
		})
	}
	takeOver(t, network, comets)
	from.Store(0)
	for _, n := range network.Nodes {
		n.Start()
	}
	network.WaitForHeight(network.Nodes[0].Commit([]byte("oort=1")).Height + 1)
	require.Greater(t, block(t, network.Nodes[0], stuck+1).LastCommit.Round, int32(1))
}

func TestSubscribersGetPrevotesAndTheHaltHeightIsTheLast(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Configure: onlyWhenNeeded})
	n := network.Nodes[0]
	require.NoError(t, n.Client.Start())
	votes := must(n.Client.Subscribe(t.Context(), "", "tm.event='Vote'", 1000))
	// Subscribing is not acknowledged, so the first blocks may go unheard.
	var height int64
	network.WaitFor("a prevote", func() (seen bool) {
		height = n.Commit(fmt.Append(nil, "a=", height)).Height
		for len(votes) > 0 {
			vote := (<-votes).Data.(types.EventDataVote).Vote
			_, voter := types.NewValidatorSet(validatorsAt(t, n, 1)).GetByAddress(vote.ValidatorAddress)
			require.NoError(t, vote.Verify(network.Genesis.ChainID, voter.PubKey))
			seen = seen || vote.Type == cmtproto.PrevoteType
		}
		return seen
	})
	require.NoError(t, n.Client.Stop())

	last := height + 5
	for _, n := range network.Nodes {
		n.Stop()
		require.NoError(t, n.Config.Set(fmt.Sprint("consensus.halt_height=", last)))
		n.Config.Consensus.CreateEmptyBlocksInterval = time.Millisecond
	}
	for _, n := range network.Nodes {
		n.Start()
	}
	for _, n := range network.Nodes {
		waitForLog(network, n, "reached the halt height")
		require.Equal(t, last, n.Height())
		require.LessOrEqual(t, loadSignState(t, n).Height, last)
		must(n.Client.Health(t.Context()))
	}
}
