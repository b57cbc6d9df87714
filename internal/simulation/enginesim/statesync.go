package enginesim

import (
	"errors"

	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/store"
	"github.com/cometbft/cometbft/types"
)

// snapshotAge is how many blocks a light client needs after a snapshot's, to verify it.
const snapshotAge = 2

// resync empties a machine's stores and builds a recent state from what another's RPC would show, as
// CometBFT's state provider does. So the proposer priorities are the store's, and the commit has no extensions.
func (m *machine) resync(donor *machine) error {
	height := donor.height() - snapshotAge
	last, current := donor.blocks.LoadBlockMeta(height), donor.blocks.LoadBlockMeta(height+1).Header
	validatorsAt := func(height int64) *types.ValidatorSet {
		return must(types.ValidatorSetFromExistingValidators(must(donor.states.LoadValidators(height)).Validators))
	}
	state := sm.State{
		ChainID: chainID, InitialHeight: 1, Version: sm.InitStateVersion,
		LastBlockHeight: height, LastBlockID: last.BlockID, LastBlockTime: last.Header.Time,
		AppHash: current.AppHash, LastResultsHash: current.LastResultsHash,
		LastValidators: validatorsAt(height), Validators: validatorsAt(height + 1), NextValidators: validatorsAt(height + 2),
		ConsensusParams:             must(donor.states.LoadConsensusParams(height + 1)),
		LastHeightValidatorsChanged: height + 2, LastHeightConsensusParamsChanged: height + 1,
	}
	m.halt()
	*m.disk = disk{}
	m.wipeDatabases()
	m.app.committed, m.synced = appState{height, state.AppHash}, true
	set(&m.world.checker.reported, m, min(m.world.checker.reported[m], height))
	m.world.logf("%v takes the state at height %d from %v", m, height, donor)
	err := errors.Join(
		m.stateStore().Bootstrap(state),
		store.NewBlockStore(m.databases[blockDB]).SaveSeenCommit(height, donor.blocks.LoadBlockCommit(height)),
	)
	for _, db := range m.databases {
		db.undo = nil
	}
	m.start()
	return err
}
