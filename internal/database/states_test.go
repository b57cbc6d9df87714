package database

import (
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	sm "github.com/cometbft/cometbft/state"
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
