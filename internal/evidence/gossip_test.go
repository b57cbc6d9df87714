package evidence

import (
	"testing"
	"testing/synctest"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/evidence"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/link"
	"github.com/oortbft/oort/internal/linktest"
)

var blockTime = time.Unix(1_700_000_000, 0).UTC()

// A chain has one validator, and blocks that all bear the same time.
type chain struct {
	sm.Store
	evidence.BlockStore
	signer types.MockPV
	// other, if set, is a second validator.
	other  *types.Validator
	height int64
}

func (c chain) Load() (sm.State, error) {
	return sm.State{ChainID: "test", LastBlockHeight: c.height, LastBlockTime: blockTime, ConsensusParams: *types.DefaultConsensusParams()}, nil
}

func (c chain) LoadValidators(int64) (*types.ValidatorSet, error) {
	members := []*types.Validator{c.signer.ExtractIntoValidator(10)}
	if c.other != nil {
		members = append(members, c.other)
	}
	return types.NewValidatorSet(members), nil
}

func (chain) LoadBlockMeta(int64) *types.BlockMeta {
	return &types.BlockMeta{Header: types.Header{Time: blockTime}}
}

func (c chain) node(t testing.TB) *Gossip {
	return NewGossip(c.open(t, dbm.NewMemDB()))
}

func (c chain) open(t testing.TB, db dbm.DB) *Pool {
	pool, err := NewPool(db, c, c, cmtlog.NewNopLogger())
	require.NoError(t, err)
	return pool
}

func doubleVote(t testing.TB, signer types.PrivValidator, height int64) (types.Evidence, []byte) {
	item, err := types.NewMockDuplicateVoteEvidenceWithValidator(height, blockTime, signer, "test")
	require.NoError(t, err)
	return item, frameOf(t, item)
}

func frameOf(t testing.TB, item types.Evidence) []byte {
	encoded, err := encodeItem(item)
	require.NoError(t, err)
	return append([]byte{kindItem}, encoded...)
}

func TestEvidenceCrossesTheNetworkAndWaitsForANodeThatIsBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ahead := chain{signer: types.NewMockPV(), height: 9}
		behind := chain{signer: ahead.signer, height: 3}
		first, middle, last := ahead.node(t), ahead.node(t), behind.node(t)
		linktest.Join(t, first, middle, "middle")
		_, lastsPeer := linktest.Join(t, middle, last, "last")
		for _, height := range []int64{8, 2} {
			item, _ := doubleVote(t, ahead.signer, height)
			require.NoError(t, first.pool.AddEvidence(item))
		}
		time.Sleep(10 * roundInterval)
		require.EqualValues(t, []int{2, 2, 1}, []int{len(first.pool.snapshot()), len(middle.pool.snapshot()), len(last.pool.snapshot())})

		state, _ := ahead.Load()
		last.pool.Update(state, nil)
		time.Sleep(10 * roundInterval)
		require.EqualValues(t, 2, len(last.pool.snapshot()))
		require.NoError(t, lastsPeer.Dropped())
	})
}

func TestFalseEvidenceIsNotTakenAndNonsenseDropsThePeer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := chain{signer: types.NewMockPV(), height: 9}
		_, byOutsider := doubleVote(t, types.NewMockPV(), 5)
		for _, frame := range [][]byte{byOutsider, {}, {9}, {kindItem, 0xff}, {kindItem, 0x0a, 0}, {kindItem, 0x12, 0}} {
			node := c.node(t)
			toNode, sender := linktest.Join(t, c.node(t), node, "node")
			toNode.Send(link.Evidence, frame)
			time.Sleep(time.Second)
			require.Zero(t, len(node.pool.snapshot()))
			require.Equal(t, len(frame) < len(byOutsider), sender.Dropped() != nil)
		}
	})
}

func FuzzItem(f *testing.F) {
	c := chain{signer: types.NewMockPV(), height: 9}
	_, frame := doubleVote(f, types.NewMockPV(), 5)
	f.Add(frame[1:])
	f.Add([]byte{0x12, 2, 0x0a, 0})
	node := c.node(f)
	f.Fuzz(func(t *testing.T, encoded []byte) {
		_, _, _ = node.add(encoded)
		require.Zero(t, len(node.pool.snapshot()), "the validator has signed nothing")
	})
}
