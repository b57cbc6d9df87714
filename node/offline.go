package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"

	"github.com/oortbft/oort/node/internal/rpc"
)

// withChain runs use on the stores of a stopped node that has executed a block.
func withChain(config *Config, use func(*dataDir, sm.State) error) (err error) {
	noChain := fmt.Errorf("%s holds no blocks: is --home right?", config.DataDir())
	if !exists(config.dataFile("state.db")) {
		return noChain
	}
	data, err := openDataDir(config)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, data.close()) }()
	defer recoverInto(&err)
	state, err := data.states.Load()
	if err != nil || state.LastBlockHeight == 0 {
		return cmp.Or(err, noChain)
	}
	return use(data, state)
}

// Reindex indexes a stopped node's blocks again, from one height to another. 0 stands for the first
// block, or for the last. It returns the heights that it took.
func Reindex(ctx context.Context, config *Config, from, to int64) (first, last int64, err error) {
	err = withChain(config, func(data *dataDir, state sm.State) error {
		base := data.blocks.Base()
		first, last = cmp.Or(from, base), min(cmp.Or(to, state.LastBlockHeight), state.LastBlockHeight)
		if first < base || first > last || base == 0 {
			return fmt.Errorf("the node holds blocks %d to %d: give a range within those", base, state.LastBlockHeight)
		}
		if err := data.claim(); err != nil { // an earlier release could not read what this writes
			return err
		}
		index, err := data.openIndex(state.ChainID)
		if err != nil {
			return err
		}
		return errors.Join(index.Redo(ctx, first, last, data.stores()), index.Close())
	})
	return first, last, err
}

// Compact rewrites a stopped node's databases, which gives back the space of what was pruned.
func Compact(ctx context.Context, config *Config) error {
	return whileLocked(config, func() error {
		for _, name := range databaseNames {
			if !exists(config.dataFile(name + ".db")) {
				continue
			}
			db, err := config.openDB(name, indexBuffer)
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

// Inspect serves a stopped node's blocks, results and index on rpc.laddr until the context ends, with
// no application and no peers. It calls serving with the addresses.
func Inspect(ctx context.Context, config *Config, serving func(addresses []string)) error {
	addresses := splitList(config.RPC.ListenAddress)
	if len(addresses) == 0 {
		return errors.New("rpc.laddr is empty: give an address to serve on")
	}
	genesis, err := LoadGenesis(config.GenesisFile())
	if err != nil {
		return err
	}
	return withChain(config, func(data *dataDir, state sm.State) (err error) {
		index, err := data.openIndex(state.ChainID)
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, index.Close()) }()
		if err := index.Start(state.LastBlockHeight, data.stores(), cmtlog.NewNopLogger()); err != nil {
			return err
		}
		// A block that the node failed to execute is what an operator has come to see.
		announcer := rpc.NewAnnouncer(data.blocks.Height())
		defer announcer.Close()
		clearDeadSockets(addresses)
		server, err := rpc.Listen(addresses, config.cometRPC(), cmtlog.NewNopLogger())
		if err != nil {
			return err
		}
		err = server.ServeStored(rpc.Sources{
			Config: config.cometRPC(), Genesis: genesis, Blocks: data.blocks, States: data.states, Index: index, Announcer: announcer,
		})
		if err == nil {
			serving(server.Addresses())
			<-ctx.Done()
		}
		return errors.Join(err, server.Close())
	})
}
