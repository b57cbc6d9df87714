package node_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/cometbft/cometbft/crypto/tmhash"
	"github.com/cometbft/cometbft/privval"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	e2e "github.com/cometbft/cometbft/test/e2e/app"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/app/kv"
	"github.com/oortbft/oort/node/nodetest"
)

func withExtensions(genesis *types.GenesisDoc) {
	genesis.ConsensusParams.ABCI.VoteExtensionsEnableHeight = 1
}

func validatorsAt(t *testing.T, n *nodetest.Node, height int64) []*types.Validator {
	return must(n.Client.Validators(t.Context(), &height, nil, nil)).Validators
}

// syncFromSnapshot has a node that has not started trust the first block of two others.
func syncFromSnapshot(t *testing.T, joiner, primary, witness *nodetest.Node) {
	settings := &joiner.Config.StateSync
	settings.Enable, settings.DiscoveryTime = true, 5*time.Second
	settings.RPCServers = []string{primary.Client.Remote(), witness.Client.Remote()}
	settings.TrustHeight, settings.TrustHash = 1, block(t, primary, 1).Hash().String()
}

// The application panics on a call out of turn, and verifies every vote extension that it is shown.
func TestCometBFTsEndToEndApplication(t *testing.T) {
	t.Parallel()
	powersFrom := map[int64]map[int]uint8{
		0:  {0: 10},
		3:  {1: 20, 2: 30, 3: 40},
		7:  {4: 60, 5: 70, 6: 80},
		12: {0: 0, 1: 0, 2: 0, 3: 0},
	}
	var network *nodetest.Network
	var runs []*recorder
	network = nodetest.New(t, nodetest.Config{
		Powers: make([]int64, 8), // InitChain names the first validator
		// As CometBFT's runner does: a change of parameters sets the chain's version from them.
		Genesis:   func(genesis *types.GenesisDoc) { genesis.ConsensusParams.Version.App = 1 },
		Configure: func(n *nodetest.Node) { n.Config.Consensus.CreateEmptyBlocksInterval = 150 * time.Millisecond },
		NewApp: func(n *nodetest.Node) abci.Application {
			config := e2e.DefaultConfig(n.Config.DataDir())
			config.SnapshotInterval = 20
			config.VoteExtensionsUpdateHeight, config.VoteExtensionsEnableHeight = 1, 4
			if n.Index > 1 {
				config.RetainBlocks = 8
			}
			config.ValidatorUpdates = map[string]map[string]uint8{}
			for height, powers := range powersFrom {
				updates := map[string]uint8{}
				for index, power := range powers {
					updates[base64.StdEncoding.EncodeToString(network.Nodes[index].PubKey.Bytes())] = power
				}
				config.ValidatorUpdates[fmt.Sprint(height)] = updates
			}
			runs = append(runs, &recorder{Application: must(e2e.NewApplication(config))})
			return runs[len(runs)-1]
		},
	})
	archive, witness, restarted, joiner := network.Nodes[0], network.Nodes[1], network.Nodes[5], network.Nodes[7]
	for _, n := range network.Nodes[:7] {
		n.Start()
	}
	for i, n := range network.Running() {
		n.Commit(fmt.Appendf(nil, "key%d=value", i))
	}
	network.WaitForHeight(23)

	for height, size := range map[int64]int{1: 1, 4: 1, 5: 4, 8: 4, 9: 7, 13: 7, 14: 3} {
		require.Len(t, validatorsAt(t, archive, height), size, "height %d", height)
	}
	require.Contains(t, value(t, archive, "extensionSum"), "|")
	network.WaitFor("old blocks to be pruned", func() bool { return must(restarted.Client.Status(t.Context())).SyncInfo.EarliestBlockHeight > 15 })
	// The first and last sets have nobody in common, so the light client must stop on the way, but not everywhere.
	needed := verifyByLightClient(t, archive, witness, 1, 23)
	require.Greater(t, needed, 2)
	require.Less(t, needed, 15)
	t.Logf("the light client went from height 1 to 23 with %d blocks", needed)

	restarted.Stop()
	restarted.Start()
	syncFromSnapshot(t, joiner, archive, witness)
	joiner.Start()
	network.WaitForHeight(joiner.Commit([]byte("joined=yes")).Height)
	require.Equal(t, "value", value(t, joiner, "key0"))

	for _, n := range network.Nodes {
		n.Stop()
	}
	requireConformance(t, runs)
	require.Regexp(t, "^OA+I", joiner.App.(*recorder).sentence())
	require.Regexp(t, "^I[^C].*P.*E", restarted.App.(*recorder).sentence())
}

func TestStateSyncSaysWhenNoSnapshotIsOnOfferAndTakesOneLater(t *testing.T) {
	t.Parallel()
	network := nodetest.New(t, nodetest.Config{Powers: []int64{10, 0, 0}, Genesis: withExtensions})
	founder, witness, joiner := network.Nodes[0], network.Nodes[1], network.Nodes[2]
	founder.Start()
	witness.Start()
	founder.Commit([]byte("a=1"))
	network.WaitForHeight(2)
	syncFromSnapshot(t, joiner, founder, witness)
	joiner.Launch()
	waitForLog(network, joiner, "no snapshot is on offer")
	_, err := joiner.Client.Status(t.Context())
	require.ErrorContains(t, err, "snapshot")

	// A node that was not among the light client's servers starts to offer them.
	joiner.Stop()
	witness.Stop()
	witness.Config.KV.SnapshotInterval = 50
	witness.Start()
	syncFromSnapshot(t, joiner, founder, witness)
	joiner.Start()
	require.Equal(t, "1", value(t, joiner, "a"))

	// It has the state of a validator too: with half the power, no block passes without it.
	promoted := joiner.Commit(kv.SetPower("", joiner.PubKey, 10)).Height
	network.WaitForHeight(promoted + 4)
	require.Greater(t, must(joiner.Client.Status(t.Context())).SyncInfo.EarliestBlockHeight, int64(50))
	joiner.Stop()
	joiner.Start()
	joiner.Commit([]byte("a=2"))
}

func TestAnApplicationWithOneSpecialFirstTransaction(t *testing.T) {
	t.Parallel()
	isSpecial := func(tx []byte) bool { return bytes.HasPrefix(tx, []byte("special=")) }
	var runs []*recorder
	network := nodetest.Start(t, nodetest.Config{Configure: onlyWhenNeeded, NewApp: func(n *nodetest.Node) abci.Application {
		runs = append(runs, &recorder{Application: tampered{
			App: openKV(t, n),
			prepare: func(request *abci.RequestPrepareProposal) [][]byte {
				return append([][]byte{fmt.Appendf(nil, "special=%d from %d", request.Height, n.Index)}, request.Txs...)
			},
			accept: func(txs [][]byte) bool {
				return len(txs) > 0 && isSpecial(txs[0]) && !slices.ContainsFunc(txs[1:], isSpecial)
			},
		}})
		return runs[n.Index]
	}})
	for i := range 8 {
		n := network.Nodes[i%4]
		txs := block(t, n, n.Commit(fmt.Appendf(nil, "user%d=1", i)).Height).Txs
		require.True(t, isSpecial(txs[0]))
		require.False(t, slices.ContainsFunc(txs.ToSliceOfBytes()[1:], isSpecial))
	}
	for _, n := range network.Nodes {
		n.Stop()
	}
	requireConformance(t, runs)
}

func TestAValidatorThatAlwaysProposesARejectedTransaction(t *testing.T) {
	t.Parallel()
	spoiler := []byte("spoiler=1")
	network := nodetest.Start(t, nodetest.Config{
		Configure: onlyWhenNeeded,
		NewApp: func(n *nodetest.Node) abci.Application {
			app := tampered{App: openKV(t, n), accept: func(txs [][]byte) bool { return types.ToTxs(txs).Index(spoiler) < 0 }}
			if n.Index == 0 {
				app.prepare = func(request *abci.RequestPrepareProposal) [][]byte { return append(request.Txs, spoiler) }
			}
			return app
		},
	})
	honest, spoilerChosen := network.Nodes[1], false
	for i := 0; i < 8 || !spoilerChosen; i++ {
		height := network.Nodes[i%4].Commit(fmt.Appendf(nil, "user%d=1", i)).Height
		honest.WaitForHeight(height)
		for _, proposal := range decision(t, honest, height).Proposals {
			spoilerChosen = spoilerChosen || (proposal.Chosen && bytes.Equal(proposal.Validator, network.Nodes[0].PubKey.Address()))
		}
	}
	require.Empty(t, value(t, honest, "spoiler"))
}

func TestUpdatedLimitsOnBytesAndGasHold(t *testing.T) {
	t.Parallel()
	const maxBytes, maxGas = 20_000, 7
	network := nodetest.Start(t, nodetest.Config{
		Powers: []int64{1, 1},
		// Transactions pile up between blocks, and each validator has its own to propose.
		Configure: func(n *nodetest.Node) {
			n.Config.Consensus.TimeoutCommit, n.Config.Mempool.Broadcast = 100*time.Millisecond, false
		},
		NewApp: func(n *nodetest.Node) abci.Application {
			return tampered{App: openKV(t, n), finalize: func(request *abci.RequestFinalizeBlock, response *abci.ResponseFinalizeBlock) error {
				if request.Height == 1 {
					response.ConsensusParamUpdates = &cmtproto.ConsensusParams{
						Block:    &cmtproto.BlockParams{MaxBytes: maxBytes, MaxGas: maxGas},
						Evidence: &cmtproto.EvidenceParams{MaxAgeNumBlocks: 100, MaxAgeDuration: time.Hour, MaxBytes: 1000},
					}
				}
				return nil
			}}
		},
	})
	n, sent := network.Nodes[0], 0
	network.WaitForHeight(2)
	require.Equal(t, int64(maxGas), must(n.Client.ConsensusParams(t.Context(), nil)).ConsensusParams.Block.MaxGas)
	for _, valueBytes := range []int{5000, 1} {
		for range 24 {
			send(t, network.Nodes[sent%2], kv.Set("", fmt.Sprint(sent), strings.Repeat("x", valueBytes)))
			sent++
		}
	}
	network.WaitFor("every transaction", func() bool { return value(t, n, fmt.Sprint(sent-1)) != "" && value(t, n, fmt.Sprint(sent-2)) != "" })
	n.WaitForHeight(n.Height() + 1) // a query can be a block ahead of /status
	var mostTxs, mostBytes, total int
	for _, committed := range blocks(t, n) {
		mostTxs, mostBytes, total = max(mostTxs, len(committed.Txs)), max(mostBytes, committed.Size()), total+len(committed.Txs)
	}
	require.Equal(t, sent, total)
	require.LessOrEqual(t, mostTxs, maxGas)
	require.LessOrEqual(t, mostBytes, maxBytes)
	_, err := n.Client.BroadcastTxSync(t.Context(), kv.Set("", "huge", strings.Repeat("x", maxBytes)))
	require.Error(t, err)
}

func TestEvidenceGivenToAFullNodeReachesTheApplication(t *testing.T) {
	t.Parallel()
	network := nodetest.Start(t, nodetest.Config{
		Powers: []int64{10, 1, 0},
		NewApp: func(n *nodetest.Node) abci.Application { return &recorder{Application: openKV(t, n)} },
	})
	culprit, fullNode := network.Nodes[1], network.Nodes[2]
	network.WaitForHeight(2)
	signer := types.NewMockPVWithParams(privval.LoadFilePVEmptyState(culprit.Config.PrivValidatorKeyFile(), "").Key.PrivKey, false, false)
	stamp := block(t, fullNode, 1).Time
	vote := func(name string) *types.Vote {
		hash := tmhash.Sum([]byte(name))
		id := types.BlockID{Hash: hash, PartSetHeader: types.PartSetHeader{Total: 1, Hash: hash}}
		return must(types.MakeVote(signer, "nodetest", 1, 1, 0, cmtproto.PrecommitType, id, stamp))
	}
	evidence := must(types.NewDuplicateVoteEvidence(vote("one"), vote("other"), stamp, types.NewValidatorSet(validatorsAt(t, fullNode, 1))))
	must(fullNode.Client.BroadcastEvidence(t.Context(), evidence))

	network.WaitFor("the evidence to be committed", func() bool { return len(fullNode.App.(*recorder).misbehaviour()) > 0 })
	network.WaitForHeight(fullNode.Height() + 3)
	for _, n := range network.Nodes {
		require.Equal(t, evidence.ABCI(), n.App.(*recorder).misbehaviour())
	}
}

// watched tells which transactions came by InsertTx.
type watched struct {
	*e2e.Application
	inserted chan<- string
}

func (w watched) InsertTx(ctx context.Context, request *abci.RequestInsertTx) (*abci.ResponseInsertTx, error) {
	w.inserted <- string(request.Tx)
	return w.Application.InsertTx(ctx, request)
}

func TestAnApplicationWithItsOwnMempool(t *testing.T) {
	t.Parallel()
	inserted := make(chan string, 100)
	network := nodetest.Start(t, nodetest.Config{
		Powers: []int64{10, 0},
		Configure: func(n *nodetest.Node) {
			n.Config.Mempool.Type, n.Config.Mempool.ReapInterval = "app", 20*time.Millisecond
		},
		NewApp: func(n *nodetest.Node) abci.Application {
			config := e2e.DefaultConfig(n.Config.DataDir())
			config.AppSideMempool, config.VoteExtensionsUpdateHeight = true, -1
			return watched{must(e2e.NewApplication(config)), inserted}
		},
	})
	// The full node's application hands it over in ReapTxs, and the validator's gets it in InsertTx.
	network.Nodes[1].Commit([]byte("a=1"))
	require.Equal(t, "a=1", <-inserted)
}
