package node

import (
	"context"
	"errors"
	"fmt"
	"os"

	dbm "github.com/cometbft/cometbft-db"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/node/internal/index"
)

// ToCometBFT converts a stopped node's data, in place, so that CometBFT can go on from its last block:
// the databases to backend, and the index to CometBFT's layout. It returns that block's height. Oort can
// still run on the result, and an interrupted conversion can be run again.
//
// It refuses a node whose validator has signed anything past that block. CometBFT would not know what the
// validator is bound to there.
func ToCometBFT(ctx context.Context, config *Config, backend string) (height int64, err error) {
	to := dbm.BackendType(backend)
	if to != dbm.GoLevelDBBackend && to != dbm.PebbleDBBackend {
		return 0, fmt.Errorf("the backend must be goleveldb or pebbledb, not %q", backend)
	}
	err = withChain(config, func(data *dataDir, state sm.State) error {
		height = state.LastBlockHeight
		if err := data.checkHalted(height); err != nil {
			return err
		}
		if err := errors.Join(data.finishIndex(ctx, state), data.closeStores()); err != nil {
			return err
		}
		return data.convert(ctx, to)
	})
	return height, err
}

func (d *dataDir) checkHalted(height int64) error {
	const remedy = "start every node with the same consensus.halt_height, above the chain's height, and stop them once they have all reached it"
	if d.blocks.Height() > height {
		return fmt.Errorf("block %d is stored but not executed: %s", d.blocks.Height(), remedy)
	}
	if d.config.PrivValidatorListenAddr != "" {
		// Only the setting shows that a remote signer was asked for nothing more.
		if d.config.Consensus.HaltHeight != height {
			return fmt.Errorf("this node signs remotely, and its last block, %d, is not its consensus.halt_height: %s", height, remedy)
		}
		return nil
	}
	signer, err := loadFileSigner(d.config)
	if err == nil && signer.LastSignState.Height > height {
		return fmt.Errorf("this validator has signed at height %d, and its last block is %d: %s", signer.LastSignState.Height, height, remedy)
	}
	return err
}

// finishIndex adds what a crash may have lost. CometBFT never looks back.
func (d *dataDir) finishIndex(ctx context.Context, state sm.State) error {
	lagging, err := d.openIndex(state.ChainID)
	if err != nil {
		return err
	}
	if err = lagging.Start(state.LastBlockHeight, d.stores(), cmtlog.NewNopLogger()); err == nil {
		err = lagging.CatchUp(ctx)
	}
	return errors.Join(err, lagging.Close())
}

func (d *dataDir) convert(ctx context.Context, backend dbm.BackendType) error {
	for _, name := range []string{"blockstore", "state", "evidence", indexDB} {
		fill := func(from, to dbm.DB) error { return database.Copy(ctx, from, to, nil) }
		format, err := database.FormatOf(d.file(name + ".db"))
		switch {
		case err != nil:
			return err
		case format != "" && name == indexDB:
			fill = func(from, to dbm.DB) error { return index.Export(ctx, from, to) }
		case format == "" || format == backend:
			continue
		}
		if err := database.Rewrite(name, d.config.DataDir(), backend, fill); err != nil {
			return fmt.Errorf("converting %s, which is left as it was: %w", d.file(name+".db"), err)
		}
	}
	// Without its records, a later move to Oort is known for one from CometBFT.
	return os.RemoveAll(d.file(recordsDB + ".db"))
}
