package node_test

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node/nodetest"
)

// CometBFT's kvstore would run a transaction any number of times.
func TestATransactionSentToEveryNodeRunsOnce(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{
		Configure: onlyWhenNeeded,
		NewApp:    func(*nodetest.Node) abci.Application { return kvstore.NewInMemoryApplication() },
	})
	const count = 100
	for i := range count {
		for j := range network.Nodes {
			if _, err := network.Nodes[(i+j)%4].Client.BroadcastTxAsync(t.Context(), fmt.Appendf(nil, "key%d=1", i)); j == 0 {
				require.NoError(t, err)
			} else if err != nil {
				require.ErrorContains(t, err, "already")
			}
		}
	}
	for _, n := range network.Nodes {
		network.WaitForHeight(n.Commit(fmt.Appendf(nil, "last%d=1", n.Index)).Height)
	}
	n, runs, mostProposers := network.Nodes[0], map[string]int{}, 0
	for _, committed := range blocks(t, n) {
		for _, tx := range committed.Txs {
			runs[string(tx)]++
			require.Equal(t, 1, runs[string(tx)], "%s", tx)
		}
		proposers := 0
		for _, proposal := range decision(t, n, committed.Height).Proposals {
			if proposal.Chosen && proposal.Txs > 0 {
				proposers++
			}
		}
		mostProposers = max(mostProposers, proposers)
	}
	require.Len(t, runs, count+len(network.Nodes))
	require.Greater(t, mostProposers, 1)
}

// An account takes transaction i only after i-1, in its mempool state as in its blocks.
type account struct {
	abci.BaseApplication
	committed, executed, checked, failures int
}

func advance(next *int, tx []byte) (code uint32) {
	if string(tx) != strconv.Itoa(*next) {
		return 1
	}
	*next++
	return abci.CodeTypeOK
}

func (a *account) CheckTx(_ context.Context, request *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	return &abci.ResponseCheckTx{Code: advance(&a.checked, request.Tx)}, nil
}

func (a *account) FinalizeBlock(_ context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	response := &abci.ResponseFinalizeBlock{}
	for _, tx := range request.Txs {
		code := advance(&a.executed, tx)
		a.failures += int(code)
		response.TxResults = append(response.TxResults, &abci.ExecTxResult{Code: code})
	}
	response.AppHash = fmt.Append(nil, a.executed)
	return response, nil
}

func (a *account) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	a.committed, a.checked = a.executed, a.executed
	return &abci.ResponseCommit{}, nil
}

func (a *account) Query(context.Context, *abci.RequestQuery) (*abci.ResponseQuery, error) {
	return &abci.ResponseQuery{Value: fmt.Append(nil, a.committed)}, nil
}

func TestAThousandTransactionsOfOneAccountSucceedInOrder(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{
		Powers:    []int64{10, 10, 10, 10, 0},
		Configure: onlyWhenNeeded,
		NewApp:    func(*nodetest.Node) abci.Application { return &account{} },
	})
	// Through a validator, and then through a full node, which has only gossip to rely on.
	for round, n := range []*nodetest.Node{network.Nodes[0], network.Nodes[4]} {
		network.WaitForHeight(network.Nodes[0].Height())
		for i := range 1000 {
			send(t, n, fmt.Append(nil, 1000*round+i))
		}
		network.WaitFor("all to be committed", func() bool { return value(t, n, "") == fmt.Sprint(1000*(round+1)) })
	}
	for _, n := range network.Nodes {
		n.Stop()
		require.Zero(t, n.App.(*account).failures)
	}
}

func TestATransactionGivenOnlyToTheSlowestNodeOfAnIdleChainCommits(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{Configure: func(n *nodetest.Node) {
		if onlyWhenNeeded(n); n.Index == 3 {
			n.Delay = 150 * time.Millisecond
		}
	}})
	for i := range 3 {
		network.WaitForHeight(network.Nodes[3].Commit(fmt.Append(nil, "a=", i)).Height)
	}
	require.Equal(t, "2", value(t, network.Nodes[0], "a"))
}

// extending puts the height in each vote.
type extending struct{ abci.Application }

func (extending) ExtendVote(_ context.Context, request *abci.RequestExtendVote) (*abci.ResponseExtendVote, error) {
	return &abci.ResponseExtendVote{VoteExtension: fmt.Append(nil, request.Height)}, nil
}

func TestAValidatorProposesWithExtensionsStraightAfterCatchingUp(t *testing.T) {
	t.Parallel()
	network := nodetest.New(t, nodetest.Config{
		Genesis: withExtensions,
		NewApp: func(*nodetest.Node) abci.Application {
			return &recorder{Application: extending{kvstore.NewInMemoryApplication()}}
		},
	})
	for _, n := range network.Nodes[:3] {
		n.Start()
	}
	network.WaitForHeight(10)
	// With this one gone, the next block needs the latecomer, which has seen no precommit but in commits.
	network.Nodes[2].Stop()
	late := network.Nodes[3]
	late.Start()
	network.WaitForHeight(late.Commit([]byte("a=1")).Height)

	// It may have proposed for height 1 before it heard from anybody.
	proposals := late.App.(*recorder).proposals()
	first := proposals[slices.IndexFunc(proposals, func(request *abci.RequestPrepareProposal) bool { return request.Height > 1 })]
	extensions := 0
	for _, vote := range first.LocalLastCommit.Votes {
		if vote.BlockIdFlag == cmtproto.BlockIDFlagCommit {
			require.Equal(t, fmt.Sprint(first.Height-1), string(vote.VoteExtension))
			require.Len(t, vote.ExtensionSignature, 64)
			extensions++
		}
	}
	require.GreaterOrEqual(t, extensions, 3)
}

func TestABadValidatorUpdateIsNamed(t *testing.T) {
	t.Parallel()
	stranger := types.NewMockPV().PrivKey.PubKey()
	for name, test := range map[string]struct {
		strangers []int64 // the powers given to a key that is not in the set
		own       []int64
		cause     string
	}{
		"removes an unknown validator": {strangers: []int64{0}, cause: "to power 0"},
		"repeats a key":                {strangers: []int64{1, 2}, cause: "duplicate"},
		"has a negative power":         {strangers: []int64{-1}, cause: "negative"},
		"empties the set":              {own: []int64{0}, cause: "empty set"},
	} {
		n := nodetest.New(t, nodetest.Config{Powers: alone, NewApp: func(n *nodetest.Node) abci.Application {
			return tampered{App: openKV(t, n), finalize: func(_ *abci.RequestFinalizeBlock, response *abci.ResponseFinalizeBlock) error {
				for _, power := range test.strangers {
					response.ValidatorUpdates = append(response.ValidatorUpdates, types.TM2PB.NewValidatorUpdate(stranger, power))
				}
				for _, power := range test.own {
					response.ValidatorUpdates = append(response.ValidatorUpdates, types.TM2PB.NewValidatorUpdate(n.PubKey, power))
				}
				return nil
			}}
		}}).Nodes[0]
		named := stranger
		if test.own != nil {
			named = n.PubKey
		}
		// The second start meets the same block while replaying.
		for range 2 {
			n.Launch()
			err := n.WaitForExit()
			require.ErrorContains(t, err, test.cause, name)
			require.ErrorContains(t, err, named.Address().String(), name)
		}
	}
}
