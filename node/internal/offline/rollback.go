package offline

import (
	"errors"
	"fmt"
	"os"

	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/application"
	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/settings"
)

// Rollback is node.RollbackBlocks.
func Rollback(config *settings.Config, count int64, hard bool) (height int64, appHash []byte, err error) {
	if count < 1 || (count > 1 && !hard) {
		return 0, nil, errors.New("give one block, or more with --hard: " +
			"only one block can stay stored and not executed")
	}
	data, err := datadir.Open(config)
	if err != nil {
		return 0, nil, err
	}
	defer func() { err = errors.Join(err, data.Close()) }()
	defer panics.Into(&err)
	switch most := data.Blocks.Height() - data.Blocks.Base(); {
	case most <= 0:
		return 0, nil, fmt.Errorf("%s has no earlier block to go back to: to start the chain again, "+
			"delete the databases there, and the application's, but keep the validator's state file", config.DataDir())
	case most < count:
		return 0, nil, fmt.Errorf("the first stored block is %d, so the node can go back by at most %d",
			data.Blocks.Base(), most)
	}
	before, err := data.States.Load()
	if err != nil {
		return 0, nil, err
	}
	usesKV := config.ProxyApp == application.KV && textfile.Exists(data.File("kv.db"))
	replaysKV := usesKV && before.LastBlockHeight-(data.Blocks.Height()-count) > 1
	if replaysKV && data.Blocks.Base() > before.InitialHeight {
		return 0, nil, errors.New("the built-in kv can undo one block, and the blocks to build it again were pruned")
	}
	for range count {
		height, appHash, err = rollBack(data, hard)
		if err != nil {
			return 0, nil, err
		}
	}
	switch {
	case replaysKV:
		err = os.RemoveAll(data.File("kv.db"))
	case usesKV:
		err = rollBackKV(config, height)
	case height < before.LastBlockHeight:
		err = application.NoteStopped(config)
	}
	return height, appHash, err
}

func rollBackKV(config *settings.Config, height int64) error {
	app, err := application.OpenKV(config)
	if err != nil {
		return err
	}
	return errors.Join(app.Rollback(height), app.Close())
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
