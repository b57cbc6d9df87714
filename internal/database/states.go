package database

import (
	"fmt"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	sm "github.com/cometbft/cometbft/state"
)

// StateStore is CometBFT's, but writes a block's results once. CometBFT writes them a second time
// under one fixed key, for recovery, and on a busy chain that doubles the store's work.
func StateStore(db dbm.DB, discardResults bool) sm.Store {
	return stateStore{sm.NewStore(db, sm.StoreOptions{DiscardABCIResponses: discardResults}), db, discardResults}
}

type stateStore struct {
	sm.Store
	db             dbm.DB
	discardResults bool
}

// resultsKey is CometBFT's.
func resultsKey(height int64) []byte { return fmt.Appendf(nil, "abciResponsesKey:%d", height) }

func (s stateStore) SaveFinalizeBlockResponse(height int64, results *abci.ResponseFinalizeBlock) error {
	if s.discardResults {
		return s.Store.SaveFinalizeBlockResponse(height, results)
	}
	encoded, err := results.Marshal()
	if err != nil {
		return err
	}
	return s.db.SetSync(resultsKey(height), encoded)
}

func (s stateStore) LoadLastFinalizeBlockResponse(height int64) (*abci.ResponseFinalizeBlock, error) {
	encoded, err := s.db.Get(resultsKey(height))
	if err != nil {
		return nil, err
	}
	if encoded == nil || s.discardResults {
		if last, err := s.Store.LoadLastFinalizeBlockResponse(height); err == nil || encoded == nil {
			return last, err
		}
	}
	results := new(abci.ResponseFinalizeBlock)
	return results, results.Unmarshal(encoded)
}
