package node

import (
	"errors"
	"fmt"

	sm "github.com/cometbft/cometbft/state"
)

// Rollback takes a stopped node's state back by one block, and returns the height and application hash
// that it is left with. The next start executes that block again, once the application has been
// rolled back too; the built-in kv is, here. With hard, the block is deleted as well, and fetched again.
//
// What the validator has signed is never rolled back.
func Rollback(config *Config, hard bool) (height int64, appHash []byte, err error) {
	data, err := openDataDir(config)
	if err != nil {
		return 0, nil, err
	}
	defer func() { err = errors.Join(err, data.close()) }()
	defer recoverInto(&err)
	if blocks := data.blocks; blocks.Height() <= blocks.Base() {
		return 0, nil, fmt.Errorf("%s has no earlier block to go back to: to start the chain again, delete the databases there, "+
			"and the application's, but keep the validator's state file", config.DataDir())
	}
	if height, appHash, err = data.rollBack(hard); err != nil {
		return 0, nil, err
	}
	if config.ProxyApp == builtInKV && exists(data.file("kv.db")) {
		app, err := openKV(config)
		if err != nil {
			return 0, nil, err
		}
		return height, appHash, errors.Join(app.Rollback(height), app.Close())
	}
	return height, appHash, nil
}

func (d *dataDir) rollBack(hard bool) (height int64, appHash []byte, err error) {
	undone := d.blocks.LoadBlockMeta(d.blocks.Height()).Header
	if _, _, err := sm.Rollback(d.blocks, d.states, hard); err != nil {
		return 0, nil, err
	}
	state, err := d.states.Load()
	if err != nil {
		return 0, nil, err
	}
	// CometBFT takes the application's version from the parameters. One that gave it only in Info would
	// then refuse the very block that was undone.
	state.Version.Consensus = undone.Version
	return state.LastBlockHeight, state.AppHash, d.states.Save(state)
}
