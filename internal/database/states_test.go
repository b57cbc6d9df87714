package database

import (
	"strings"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtstate "github.com/cometbft/cometbft/proto/tendermint/state"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"
)

func TestTheLastResultsAreFoundWhoeverWroteThem(t *testing.T) {
	stores := func(db dbm.DB) []sm.Store {
		return []sm.Store{StateStore(db, false), StateStore(db, true), sm.NewStore(db, sm.StoreOptions{})}
	}
	full := &abci.ResponseFinalizeBlock{AppHash: []byte("hash"), TxResults: []*abci.ExecTxResult{{Code: 7}}}
	for writer := range 3 {
		for _, want := range []*abci.ResponseFinalizeBlock{full, {}} {
			all := stores(dbm.NewMemDB())
			require.NoError(t, all[writer].SaveFinalizeBlockResponse(5, want))
			for _, reader := range all[:2] {
				got, err := reader.LoadLastFinalizeBlockResponse(5)
				require.NoError(t, err)
				require.Equal(t, want, got)
				_, err = reader.LoadLastFinalizeBlockResponse(6)
				require.Error(t, err)
			}
		}
	}
	all := stores(dbm.NewMemDB())
	require.NoError(t, all[0].SaveFinalizeBlockResponse(5, full))
	got, err := all[2].LoadFinalizeBlockResponse(5)
	require.NoError(t, err)
	require.Equal(t, full, got, "the key is no longer CometBFT's")
}

func TestResultsOfAnySizeAreStoredWholeInPebble(t *testing.T) {
	db, err := Open("state", "", dbm.MemDBBackend, 1<<20)
	require.NoError(t, err)
	defer db.Close()
	for height, size := range []int{0, 100, batchBytes + 1, 2 << 20, 100} {
		want := &abci.ResponseFinalizeBlock{AppHash: []byte("hash"), TxResults: []*abci.ExecTxResult{{Log: strings.Repeat(".", size)}}}
		require.NoError(t, StateStore(db, false).SaveFinalizeBlockResponse(int64(height), want))
		got, err := sm.NewStore(db, sm.StoreOptions{}).LoadFinalizeBlockResponse(int64(height))
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

type countingDB struct {
	dbm.DB
	reads int
}

func (c *countingDB) Get(key []byte) ([]byte, error) {
	c.reads++
	return c.DB.Get(key)
}

// What is not read from the database is not stepped through the heights since it was stored.
func TestTheLatestValidatorsAreNotWorkedOutAgain(t *testing.T) {
	set, _ := types.RandValidatorSet(3, 10)
	genesis := &types.GenesisDoc{ChainID: "test", GenesisTime: time.Unix(1, 0), InitialHeight: 7}
	for i, validator := range set.Validators {
		genesis.Validators = append(genesis.Validators, types.GenesisValidator{PubKey: validator.PubKey, Power: int64(i + 1)})
	}
	state, err := sm.MakeGenesisState(genesis)
	require.NoError(t, err)
	db := &countingDB{DB: dbm.NewMemDB()}
	live, comet := StateStore(db, false), sm.NewStore(db.DB, sm.StoreOptions{})
	require.Implements(t, (*cometStore)(nil), live, "replay would step the priorities")
	require.NoError(t, live.Save(state))
	_, err = live.LoadValidators(6)
	require.Error(t, err)

	for height := genesis.InitialHeight; height < 20; height++ {
		state.LastBlockHeight = height
		state.LastValidators, state.Validators, state.NextValidators = state.Validators, state.NextValidators, state.NextValidators.CopyIncrementProposerPriority(1)
		require.NoError(t, live.Save(state))
		restarted := StateStore(db, false)
		_, err = restarted.Load()
		require.NoError(t, err)
		db.reads = 0
		for _, store := range []sm.Store{live, restarted} {
			for asked := height; asked <= height+2; asked++ {
				want, err := comet.LoadValidators(asked)
				require.NoError(t, err)
				got, err := store.LoadValidators(asked)
				require.NoError(t, err)
				require.Equal(t, want.Validators, got.Validators)
				got.IncrementProposerPriority(1) // a caller's copy is its own
			}
		}
		require.Zero(t, db.reads)
	}
}

func TestResultsWithoutAnApplicationHashAreToldFromThoseOfV037(t *testing.T) {
	db := dbm.NewMemDB()
	store := StateStore(db, false)
	events := []abci.Event{{Type: "e"}}
	for _, want := range []*abci.ResponseFinalizeBlock{
		{}, {Events: events}, {TxResults: []*abci.ExecTxResult{{}}}, {Events: events, TxResults: []*abci.ExecTxResult{{Code: 1}}},
	} {
		require.NoError(t, store.SaveFinalizeBlockResponse(1, want))
		got, err := store.LoadFinalizeBlockResponse(1)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}

	old, err := (&cmtstate.LegacyABCIResponses{
		DeliverTxs: []*abci.ExecTxResult{{}, {}}, BeginBlock: &cmtstate.ResponseBeginBlock{}, EndBlock: &cmtstate.ResponseEndBlock{},
	}).Marshal()
	require.NoError(t, err)
	require.NoError(t, db.Set(resultsKey(2), old))
	got, err := store.LoadFinalizeBlockResponse(2)
	require.NoError(t, err)
	require.Len(t, got.TxResults, 2)
}
