package offline

import (
	"context"
	"errors"
	"fmt"
	"os"

	dbm "github.com/cometbft/cometbft-db"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/index"
	"github.com/oortbft/oort/node/internal/keys"
	"github.com/oortbft/oort/node/internal/settings"
)

// ToCometBFT is node.ToCometBFT.
func ToCometBFT(ctx context.Context, config *settings.Config, backend string) (height int64, err error) {
	to := dbm.BackendType(backend)
	if to != dbm.GoLevelDBBackend && to != dbm.PebbleDBBackend {
		return 0, fmt.Errorf("the backend must be goleveldb or pebbledb, not %q", backend)
	}
	err = withChain(config, func(data *datadir.Dir, state sm.State) error {
		height = state.LastBlockHeight
		if err := checkHalted(config, data, height); err != nil {
			return err
		}
		if err := errors.Join(finishIndex(ctx, data, state), data.CloseStores()); err != nil {
			return err
		}
		return convert(ctx, config, data, to)
	})
	return height, err
}

func checkHalted(config *settings.Config, d *datadir.Dir, height int64) error {
	const remedy = "start every node with the same consensus.halt_height, above the chain's height, " +
		"and stop them once they have all reached it"
	if d.Blocks.Height() > height {
		return fmt.Errorf("block %d is stored but not executed: %s", d.Blocks.Height(), remedy)
	}
	if config.PrivValidatorListenAddr != "" {
		// Only the setting shows that a remote signer was asked for nothing more.
		if config.Consensus.HaltHeight != height {
			return fmt.Errorf("this node signs remotely, and its last block, %d, is not its consensus.halt_height: %s",
				height, remedy)
		}
		return nil
	}
	signer, err := keys.LoadFileSigner(config)
	if err == nil && signer.LastSignState.Height > height {
		return fmt.Errorf("this validator has signed at height %d, and its last block is %d: %s",
			signer.LastSignState.Height, height, remedy)
	}
	return err
}

// finishIndex adds what a crash may have lost. CometBFT never looks back.
func finishIndex(ctx context.Context, d *datadir.Dir, state sm.State) error {
	lagging, err := d.OpenIndex(state.ChainID)
	if err != nil {
		return err
	}
	err = lagging.Start(state.LastBlockHeight, d.Stores(), cmtlog.NewNopLogger())
	if err == nil {
		err = lagging.CatchUp(ctx)
	}
	return errors.Join(err, lagging.Close())
}

func convert(ctx context.Context, config *settings.Config, d *datadir.Dir, backend dbm.BackendType) error {
	for _, name := range []string{"blockstore", "state", "evidence", datadir.IndexDB} {
		fill := func(from, to dbm.DB) error { return database.Copy(ctx, from, to, nil) }
		format, err := database.FormatOf(d.File(name + ".db"))
		switch {
		case err != nil:
			return err
		case format != "" && name == datadir.IndexDB:
			fill = func(from, to dbm.DB) error { return index.Export(ctx, from, to) }
		case format == "" || format == backend:
			continue
		}
		if err := database.Rewrite(name, config.DataDir(), backend, fill); err != nil {
			return fmt.Errorf("converting %s, which is left as it was: %w", d.File(name+".db"), err)
		}
	}
	// Without its records, a later move to Oort is known for one from CometBFT.
	return os.RemoveAll(d.File(datadir.RecordsDB + ".db"))
}
