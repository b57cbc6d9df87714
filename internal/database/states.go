package database

import (
	"fmt"
	"sync/atomic"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
)

// StateStore is CometBFT's, but writes a block's results once. CometBFT writes them a second time
// under one fixed key, for recovery, and on a busy chain that doubles the store's work.
func StateStore(db dbm.DB, discardResults bool) sm.Store {
	comet := sm.NewStore(db, sm.StoreOptions{DiscardABCIResponses: discardResults}).(cometStore)
	return &stateStore{cometStore: comet, db: db, discardResults: discardResults}
}

// cometStore adds the method that CometBFT's replay looks for, which sm.Store leaves out.
type cometStore interface {
	sm.Store
	LoadValidatorsFast(height int64) (*types.ValidatorSet, error)
}

type stateStore struct {
	cometStore
	latest         atomic.Pointer[latestSets]
	db             dbm.DB
	discardResults bool
}

// resultsKey is CometBFT's.
func resultsKey(height int64) []byte { return fmt.Appendf(nil, "abciResponsesKey:%d", height) }

func (s *stateStore) SaveFinalizeBlockResponse(height int64, results *abci.ResponseFinalizeBlock) error {
	if s.discardResults {
		return s.cometStore.SaveFinalizeBlockResponse(height, results)
	}
	if db, isPebble := s.db.(adapter); isPebble {
		return db.encodeSync(resultsKey(height), results)
	}
	encoded, err := results.Marshal()
	if err != nil {
		return err
	}
	return s.db.SetSync(resultsKey(height), encoded)
}

// LoadFinalizeBlockResponse also reads results whose application hash is empty. CometBFT takes all such for v0.37's.
func (s *stateStore) LoadFinalizeBlockResponse(height int64) (*abci.ResponseFinalizeBlock, error) {
	if s.discardResults {
		return s.cometStore.LoadFinalizeBlockResponse(height)
	}
	encoded, err := s.db.Get(resultsKey(height))
	if err != nil {
		return nil, err
	}
	results := new(abci.ResponseFinalizeBlock)
	if encoded != nil && results.Unmarshal(encoded) == nil && (results.AppHash != nil || !isFromV037(results)) {
		return results, nil
	}
	return s.cometStore.LoadFinalizeBlockResponse(height)
}

// isFromV037 goes by BeginBlock's response, which v0.37 always stored, and which decodes as an update without a key.
func isFromV037(results *abci.ResponseFinalizeBlock) bool {
	_, err := types.PB2TM.ValidatorUpdates(results.ValidatorUpdates)
	return err != nil
}

func (s *stateStore) LoadLastFinalizeBlockResponse(height int64) (*abci.ResponseFinalizeBlock, error) {
	encoded, err := s.db.Get(resultsKey(height))
	if err != nil {
		return nil, err
	}
	if encoded == nil || s.discardResults {
		if last, err := s.cometStore.LoadLastFinalizeBlockResponse(height); err == nil || encoded == nil {
			return last, err
		}
	}
	results := new(abci.ResponseFinalizeBlock)
	return results, results.Unmarshal(encoded)
}
