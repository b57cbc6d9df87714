package offline

import (
	"errors"
	"fmt"

	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/application"
	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/settings"
)

// Rollback is node.Rollback.
func Rollback(config *settings.Config, hard bool) (height int64, appHash []byte, err error) {
	data, err := datadir.Open(config)
	if err != nil {
		return 0, nil, err
	}
	defer func() { err = errors.Join(err, data.Close()) }()
	defer panics.Into(&err)
	if blocks := data.Blocks; blocks.Height() <= blocks.Base() {
		return 0, nil, fmt.Errorf("%s has no earlier block to go back to: to start the chain again, "+
			"delete the databases there, "+
			"and the application's, but keep the validator's state file", config.DataDir())
	}
	height, appHash, err = rollBack(data, hard)
	if err != nil {
		return 0, nil, err
	}
	if config.ProxyApp == application.KV && textfile.Exists(data.File("kv.db")) {
		app, err := application.OpenKV(config)
		if err != nil {
			return 0, nil, err
		}
		return height, appHash, errors.Join(app.Rollback(height), app.Close())
	}
	return height, appHash, nil
}

func rollBack(d *datadir.Dir, hard bool) (height int64, appHash []byte, err error) {
	undone := d.Blocks.LoadBlockMeta(d.Blocks.Height()).Header
	if _, _, err := sm.Rollback(d.Blocks, d.States, hard); err != nil {
		return 0, nil, err
	}
	state, err := d.States.Load()
	if err != nil {
		return 0, nil, err
	}
	// CometBFT takes the application's version from the parameters. One that gave it only in Info would
	// then refuse the very block that was undone.
	state.Version.Consensus = undone.Version
	return state.LastBlockHeight, state.AppHash, d.States.Save(state)
}
