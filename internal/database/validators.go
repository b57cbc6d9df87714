package database

import (
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
)

// CometBFT stores a validator set only where it changed, and loads one by stepping the proposer
// priorities through every height since, up to 100,000. The executor and the RPC ask for the latest
// sets at every block, so those are kept from the state that holds them.

// latestSets are the validators of three heights in a row. The first may be missing.
type latestSets struct {
	first int64
	sets  [3]*types.ValidatorSet
}

func latestSetsOf(state sm.State) *latestSets {
	latest := &latestSets{first: max(state.LastBlockHeight, state.InitialHeight-1)}
	for i, set := range []*types.ValidatorSet{state.LastValidators, state.Validators, state.NextValidators} {
		if !set.IsNilOrEmpty() {
			latest.sets[i] = set.Copy()
		}
	}
	return latest
}

func (s *stateStore) Save(state sm.State) error { return s.saved(state, s.cometStore.Save(state)) }

func (s *stateStore) Bootstrap(state sm.State) error {
	return s.saved(state, s.cometStore.Bootstrap(state))
}

func (s *stateStore) saved(state sm.State, err error) error {
	if err == nil {
		s.latest.Store(latestSetsOf(state))
	}
	return err
}

func (s *stateStore) Load() (sm.State, error) {
	state, err := s.cometStore.Load()
	if err == nil && s.latest.Load() == nil {
		s.latest.CompareAndSwap(nil, latestSetsOf(state))
	}
	return state, err
}

func (s *stateStore) LoadValidators(height int64) (*types.ValidatorSet, error) {
	latest := s.latest.Load()
	if latest != nil && height >= latest.first && height-latest.first < int64(len(latest.sets)) {
		if set := latest.sets[height-latest.first]; set != nil {
			return set.Copy(), nil
		}
	}
	return s.cometStore.LoadValidators(height)
}
