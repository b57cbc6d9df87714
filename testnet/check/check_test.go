package check

import (
	"context"
	"errors"
	"testing"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

const chainID = "checked"

var validators, signers = types.RandValidatorSet(4, 10)

// A fakeNode serves a chain with real signatures.
type fakeNode struct {
	blocks  []*coretypes.ResultBlock
	commits []*types.Commit
	pruned  int64
	// served, if set, hears of each block that is read.
	served  func(height int64)
	results coretypes.ResultBlockResults
}

// chainOf makes a block for each transaction.
func chainOf(t *testing.T, txs ...string) *fakeNode {
	n := &fakeNode{}
	lastID, lastCommit := types.BlockID{}, &types.Commit{}
	for i, tx := range txs {
		height := int64(i + 1)
		block := types.MakeBlock(height, types.Txs{types.Tx(tx)}, lastCommit, nil)
		block.ChainID, block.Time, block.LastBlockID = chainID, time.Unix(height, 0), lastID
		block.ValidatorsHash, block.NextValidatorsHash = validators.Hash(), validators.Hash()
		block.ProposerAddress = validators.Validators[0].Address
		parts, err := block.MakePartSet(types.BlockPartSizeBytes)
		require.NoError(t, err)
		lastID = types.BlockID{Hash: block.Hash(), PartSetHeader: parts.Header()}
		votes := types.NewVoteSet(chainID, height, 0, cmtproto.PrecommitType, validators)
		extended, err := types.MakeExtCommit(lastID, height, 0, votes, signers, time.Unix(height+1, 0), false)
		require.NoError(t, err)
		lastCommit = extended.ToCommit()
		n.blocks = append(n.blocks, &coretypes.ResultBlock{BlockID: lastID, Block: block})
		n.commits = append(n.commits, lastCommit)
	}
	return n
}

func (n *fakeNode) Status(context.Context) (*coretypes.ResultStatus, error) {
	return &coretypes.ResultStatus{
		SyncInfo: coretypes.SyncInfo{EarliestBlockHeight: n.pruned + 1, LatestBlockHeight: int64(len(n.blocks))},
	}, nil
}

func (n *fakeNode) Block(_ context.Context, height *int64) (*coretypes.ResultBlock, error) {
	if *height <= n.pruned {
		return nil, errors.New("pruned")
	}
	if n.served != nil {
		n.served(*height)
	}
	return n.blocks[*height-1], nil
}

func (n *fakeNode) BlockResults(context.Context, *int64) (*coretypes.ResultBlockResults, error) {
	return &n.results, nil
}

func (n *fakeNode) Commit(_ context.Context, height *int64) (*coretypes.ResultCommit, error) {
	return coretypes.NewResultCommit(&n.blocks[*height-1].Block.Header, n.commits[*height-1], true), nil
}

func (n *fakeNode) Validators(context.Context, *int64, *int, *int) (*coretypes.ResultValidators, error) {
	return &coretypes.ResultValidators{Validators: validators.Copy().Validators, Total: validators.Size()}, nil
}

func read(t *testing.T, a, b *fakeNode) *Ledger {
	ledger, err := Read(t.Context(), []Source{{Name: "a", RPC: a}, {Name: "b", RPC: b}})
	require.NoError(t, err)
	return ledger
}

func TestEachFlawFailsItsOwnCheck(t *testing.T) {
	for name, test := range map[string]struct {
		spoil    func(a, b *fakeNode)
		violated string
	}{
		"lagging and pruned nodes": {func(a, b *fakeNode) { *a, b.pruned = *chainOf(t, "1", "2"), 1 }, ""},
		"fork":                     {func(_, b *fakeNode) { *b = *chainOf(t, "1", "other", "3") }, OneBlock},
		"changed body":             {func(_, b *fakeNode) { b.blocks[1].Block.Data = types.Data{} }, OneBlock},
		"forged signature":         {func(_, b *fakeNode) { b.commits[2].Signatures[3].Signature[0]++ }, ValidCommits},
		"half the signatures": {func(_, b *fakeNode) {
			b.commits[2].Signatures[0], b.commits[2].Signatures[1] = types.NewCommitSigAbsent(), types.NewCommitSigAbsent()
		}, ValidCommits},
		"other application hash": {func(_, b *fakeNode) { b.results.AppHash = []byte{1} }, EqualApps},
		"other results": {
			func(_, b *fakeNode) { b.results.TxsResults = []*abci.ExecTxResult{{Code: 1}} }, EqualApps,
		},
		"repeat": {func(a, b *fakeNode) { *a, *b = *chainOf(t, "1", "2", "1"), *chainOf(t, "1") }, NoRepeats},
	} {
		t.Run(name, func(t *testing.T) {
			a, b := chainOf(t, "1", "2", "3"), chainOf(t, "1", "2", "3")
			test.spoil(a, b)
			err := read(t, a, b).Results().Err()
			if test.violated == "" {
				require.NoError(t, err)
			} else {
				require.EqualError(t, err, "violated: "+test.violated)
			}
		})
	}
}

func TestReportedCommitsMustBeOnEveryNode(t *testing.T) {
	ledger := read(t, chainOf(t, "1", "2", "3"), chainOf(t, "1", "2"))
	verdict := func(tx string, height int64) string {
		return ledger.Kept([]Call{{Tx: types.Tx(tx).Key(), Height: height}}).Verdict()
	}
	require.Equal(t, "ok", verdict("2", 2))
	require.Equal(t, "skipped", verdict("unanswered", 0))
	require.Equal(t, "FAILED", verdict("lost", 2))
	require.Equal(t, "FAILED", verdict("1", 2))
	require.Equal(t, "FAILED", verdict("3", 3))
}

func TestLinearizability(t *testing.T) {
	ledger := read(t, chainOf(t, "late"), chainOf(t, "late"))
	call := func(write bool, value string, sent, answered time.Duration) Call {
		c := Call{
			Tx: types.Tx(value).Key(), Sent: sent, Answered: answered, Access: &Access{Write: write, Key: "k", Value: value},
		}
		if answered != 0 {
			c.Height = 1
		}
		return c
	}
	for name, test := range map[string]struct {
		calls   []Call
		verdict string
	}{
		"overlapping read": {[]Call{call(true, "x", 1, 4), call(false, "", 2, 3), call(false, "x", 5, 6)}, "ok"},
		"lost write":       {[]Call{call(true, "x", 1, 2), call(false, "", 3, 4)}, "FAILED"},
		"unanswered write in a block": {
			[]Call{call(true, "late", 1, 0), call(false, "", 2, 3), call(false, "late", 4, 5)}, "ok",
		},
		"read of a write in no block": {[]Call{call(true, "ghost", 1, 0), call(false, "ghost", 2, 3)}, "FAILED"},
		"another application":         {[]Call{{Height: 1}}, "skipped"},
	} {
		require.Equal(t, test.verdict, ledger.Linearize(test.calls).Verdict(), name)
	}
}

func TestDivergenceNamesTheHeightAndTheTransaction(t *testing.T) {
	a, b := chainOf(t, "1", "pay"), chainOf(t, "1", "pay")
	a.results.TxsResults = []*abci.ExecTxResult{{Data: []byte("alice")}}
	b.results.TxsResults = []*abci.ExecTxResult{{Data: []byte("bob")}}
	require.Regexp(t, `(?s)a and b first differ at height 2.*Transaction 0 of that block, "pay".*"alice".*"bob"`,
		read(t, a, b).apps.Violations[0])
	require.True(t, Diverged(t.Context(), 2, a, b))
	require.False(t, Diverged(t.Context(), 2, a, a))
}

func TestHashesThatSayNothingAreNotJudged(t *testing.T) {
	a, b := chainOf(t, "1", "2"), chainOf(t, "1", "2")
	apps := read(t, a, b).Results()[2]
	require.Equal(t, "skipped", apps.Verdict())
	require.Contains(t, apps.Summary, "not judged: every hash is empty")

	a.results.AppHash, b.results.AppHash = []byte{1}, []byte{1}
	require.Equal(t, "ok", read(t, a, b).Results()[2].Verdict())

	alone, err := Read(t.Context(), []Source{{Name: "a", RPC: a}})
	require.NoError(t, err)
	require.Contains(t, alone.Results()[2].Summary, "only one node")
}

func TestBlocksThatArePrunedDuringTheReadingAreNotLost(t *testing.T) {
	a, b := chainOf(t, "1", "2", "3", "4"), chainOf(t, "1", "2", "3", "4")
	a.served, b.served = func(int64) { a.pruned = 3 }, func(int64) { b.pruned = 3 }
	ledger := read(t, a, b)
	require.NoError(t, ledger.Results().Err())
	kept := ledger.Kept([]Call{{Tx: types.Tx("2").Key(), Height: 2}, {Tx: types.Tx("4").Key(), Height: 4}})
	require.Equal(t, "ok", kept.Verdict())
	require.Contains(t, kept.Summary, "1 more are in blocks that have been pruned")

	unanswered := Call{Tx: types.Tx("3").Key(), Sent: 1, Access: &Access{Write: true, Key: "k", Value: "v"}}
	readIn := func(height int64) []Call {
		return []Call{unanswered, {Sent: 2, Answered: 3, Height: height, Access: &Access{Key: "k", Value: "v"}}}
	}
	require.Equal(t, "ok", ledger.Linearize(readIn(4)).Verdict())
	require.Equal(t, "FAILED", ledger.Linearize(readIn(1)).Verdict(), "no block up to the read is missing")
}
