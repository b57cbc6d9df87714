// Package offline holds the tools that work on a stopped node's home.
package offline

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/genesisfile"
	"github.com/oortbft/oort/node/internal/rpc"
	"github.com/oortbft/oort/node/internal/settings"
)

// withChain runs use on the stores of a stopped node that has executed a block.
func withChain(config *settings.Config, use func(*datadir.Dir, sm.State) error) (err error) {
	noChain := fmt.Errorf("%s holds no blocks: is --home right?", config.DataDir())
	if !datadir.HasChain(config) {
		return noChain
	}
	data, err := datadir.Open(config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, data.Close()) }()
	defer panics.Into(&err)
	state, err := data.States.Load()
	if err != nil || state.LastBlockHeight == 0 {
		return cmp.Or(err, noChain)
	}
	return use(data, state)
}

// Reindex is node.Reindex.
func Reindex(ctx context.Context, config *settings.Config, from, to int64) (first, last int64, err error) {
	err = withChain(config, func(data *datadir.Dir, state sm.State) error {
		base := data.Blocks.Base()
		first, last = cmp.Or(from, base), min(cmp.Or(to, state.LastBlockHeight), state.LastBlockHeight)
		if first < base || first > last || base == 0 {
			return fmt.Errorf("the node holds blocks %d to %d: give a range within those", base, state.LastBlockHeight)
		}
		if err := data.Claim(); err != nil { // an earlier release could not read what this writes
			return err
		}
		index, err := data.OpenIndex(state.ChainID)
		if err != nil {
			return err
		}
		return errors.Join(index.Redo(ctx, first, last, data.Stores()), index.Close())
	})
	return first, last, err
}

// Compact is node.Compact.
func Compact(ctx context.Context, config *settings.Config) error {
	return whileLocked(config, func() error {
		for _, name := range datadir.Databases {
			if !textfile.Exists(settings.DataFile(config, name+".db")) {
				continue
			}
			db, err := datadir.OpenDB(config, name, datadir.IndexBuffer)
			if err != nil {
				return err
			}
			if err := errors.Join(db.Compact(nil, nil), db.Close(), ctx.Err()); err != nil {
				return fmt.Errorf("compacting %s: %w", name, err)
			}
		}
		return nil
	})
}

// Inspect is node.Inspect.
func Inspect(ctx context.Context, config *settings.Config, serving func(addresses []string)) error {
	addresses := settings.SplitList(config.RPC.ListenAddress)
	if len(addresses) == 0 {
		return errors.New("rpc.laddr is empty: give an address to serve on")
	}
	genesis, _, err := genesisfile.Load(config.GenesisFile())
	if err != nil {
		return err
	}
	return withChain(config, func(data *datadir.Dir, state sm.State) (err error) {
		index, err := data.OpenIndex(state.ChainID)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, index.Close()) }()
		if err := index.Start(state.LastBlockHeight, data.Stores(), cmtlog.NewNopLogger()); err != nil {
			return err
		}
		// A block that the node failed to execute is what an operator has come to see.
		announcer := rpc.NewAnnouncer(data.Blocks.Height())
		defer announcer.Close()
		rpc.ClearDeadSockets(addresses)
		server, err := rpc.Listen(addresses, settings.CometRPC(config), cmtlog.NewNopLogger())
		if err != nil {
			return err
		}
		err = server.ServeStored(rpc.Sources{
			Config: settings.CometRPC(config), Genesis: genesis, Blocks: data.Blocks, States: data.States,
			Index: index, Announcer: announcer,
		})
		if err == nil {
			serving(server.Addresses())
			<-ctx.Done()
		}
		return errors.Join(err, server.Close())
	})
}
