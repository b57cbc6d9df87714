package index

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	dbm "github.com/cometbft/cometbft-db"
	abci "github.com/cometbft/cometbft/abci/types"
	cmtlog "github.com/cometbft/cometbft/libs/log"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/node/internal/feed"
	"github.com/oortbft/oort/node/internal/index/filter"
)

func newDB(t require.TestingT) dbm.DB {
	db, err := database.Open("index", "", dbm.MemDBBackend, 1<<20)
	require.NoError(t, err)
	return db
}

func keysOf(t require.TestingT, db dbm.DB) (keys []string) {
	require.NoError(t, each(db, nil, nil, func(key, _ []byte) error {
		keys = append(keys, string(key))
		return nil
	}))
	return keys
}

// A chain stands in for a node's stores, and keeps its index's database across restarts.
type chain struct {
	*Index
	t      *testing.T
	db     dbm.DB
	base   atomic.Int64
	blocks [1000]feed.Block
	height int64
	// loadable, if it is not nil, holds up the reading of stored blocks until it is closed.
	loadable chan struct{}
}

type (
	chainBlocks struct {
		sm.BlockStore
		chain *chain
	}
	chainStates struct {
		sm.Store
		chain *chain
	}
	keptOpen struct{ dbm.DB }
)

func (keptOpen) Close() error                             { return nil }
func (c chainBlocks) Base() int64                         { return c.chain.base.Load() }
func (c chainBlocks) LoadBlock(height int64) *types.Block { return c.chain.blocks[height].Block }

func (c chainStates) LoadFinalizeBlockResponse(height int64) (*abci.ResponseFinalizeBlock, error) {
	if c.chain.loadable != nil {
		<-c.chain.loadable
	}
	return &c.chain.blocks[height].ResultFinalizeBlock, nil
}

func newChain(t *testing.T) *chain {
	c := &chain{t: t, db: newDB(t), Index: Off()}
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	c.restart(true)
	return c
}

func (c *chain) stores() Stores { return Stores{chainBlocks{chain: c}, chainStates{chain: c}} }

func (c *chain) restart(prune bool) {
	require.NoError(c.t, c.Close())
	c.Index = InDatabase(keptOpen{c.db}, prune)
	require.NoError(c.t, c.Start(c.height, c.stores(), cmtlog.NewNopLogger()))
}

// store executes a block whose transactions fail if they start with "!". Each event has the log as its value.
func (c *chain) store(log string, txs ...string) feed.Block {
	c.height++
	c.base.CompareAndSwap(0, c.height)
	events := []abci.Event{{Type: "e", Attributes: []abci.EventAttribute{{Key: "size", Value: fmt.Sprint(len(log)), Index: true}}}}
	block := feed.Block{Block: &types.Block{Header: types.Header{Height: c.height}}, ResultFinalizeBlock: abci.ResponseFinalizeBlock{Events: events}}
	for _, tx := range txs {
		result := &abci.ExecTxResult{Log: log, Events: events, Code: uint32(strings.Count(tx, "!"))}
		block.Block.Txs = append(block.Block.Txs, types.Tx(strings.TrimPrefix(tx, "!")))
		block.ResultFinalizeBlock.TxResults = append(block.ResultFinalizeBlock.TxResults, result)
	}
	c.blocks[c.height] = block
	return block
}

func (c *chain) get(tx string) *abci.TxResult {
	require.NoError(c.t, c.CatchUp(c.t.Context()))
	result, err := c.Tx(types.Tx(tx).Hash())
	require.NoError(c.t, err)
	return result
}

// count returns how many transactions and blocks match.
func (c *chain) count(text string) [2]int {
	require.NoError(c.t, c.CatchUp(c.t.Context()))
	txs, blocks := searchTxs(c.t, c.Index, text), searchBlocks(c.t, c.Index, text)
	return [2]int{len(txs), len(blocks)}
}

func TestARolledBackBlockLeavesNothingOfItsOldResults(t *testing.T) {
	c := newChain(t)
	txs := strings.Fields("a b c d e f g h")
	c.Add(c.store(strings.Repeat(".", 9000), txs...))
	c.Add(c.store("", "later"))
	require.Equal(t, [2]int{8, 1}, c.count("e.size = 9000"))

	c.height = 0
	c.store("new", txs...) // as the handshake executes it, unseen by the index
	c.restart(true)
	for _, tx := range txs {
		require.Equal(t, "new", c.get(tx).Result.Log)
	}
	require.Nil(t, c.get("later"))
	require.Equal(t, [2]int{0, 0}, c.count("e.size = 9000"))
	require.Equal(t, [2]int{8, 1}, c.count("e.size EXISTS"))
}

func TestAHashNamesItsLatestSuccess(t *testing.T) {
	c := newChain(t)
	c.Add(c.store("", "repeated", "!mended", "!hopeless", "twice", "doubled", "!doubled"))
	c.Add(c.store("", "!repeated", "mended", "!hopeless", "twice"))
	check := func() {
		for tx, want := range map[string][2]int64{"repeated": {1, 0}, "mended": {2, 1}, "hopeless": {2, 2}, "twice": {2, 3}, "doubled": {1, 4}} {
			found := c.get(tx)
			require.Equal(t, want, [2]int64{found.Height, int64(found.Index)}, tx)
		}
	}
	check()
	require.NoError(t, InDatabase(c.db, true).Redo(t.Context(), 1, 1, c.stores()))
	check()
}

func TestTheIndexIsPrunedWithTheBlocks(t *testing.T) {
	c := newChain(t)
	grow := func(blocks int) (keys int) {
		for range blocks {
			block := c.store("", fmt.Sprint("tx", c.height+1))
			c.base.Store(max(1, c.height-9))
			c.Add(block)
			require.NoError(t, c.CatchUp(t.Context()))
		}
		return len(keysOf(t, c.db))
	}
	require.Equal(t, grow(20), grow(20))
	require.Equal(t, [2]int{10, 10}, c.count("e.size EXISTS"))
	require.Nil(t, c.get("tx30"))
	require.NotNil(t, c.get("tx31"))

	c.restart(false)
	grow(20)
	require.Equal(t, [2]int{30, 30}, c.count("e.size EXISTS"))

	// An index from CometBFT or the first release keeps what it had outlasted.
	require.NoError(t, c.db.Delete(oldestKey))
	c.restart(true)
	grow(20)
	require.NotNil(t, c.get("tx50"))
	require.Nil(t, c.get("tx51"))
}

func TestALostIndexIsMadeAgainWhileTheChainGoesOn(t *testing.T) {
	c := newChain(t)
	const blocks = 3 * feed.MaxBlocks
	for i := range blocks {
		c.store("", fmt.Sprint("old", i))
	}
	c.loadable = make(chan struct{})
	c.restart(true)
	for i := range blocks {
		c.Add(c.store("", fmt.Sprint("new", i)))
	}
	require.EqualValues(t, 2*blocks, c.Lag())
	close(c.loadable)
	for i := range blocks {
		c.Add(c.store("", fmt.Sprint("newer", i)))
	}
	require.Equal(t, [2]int{3 * blocks, 3 * blocks}, c.count("e.size EXISTS"))
}

func TestASearchWithTooManyMatchesFails(t *testing.T) {
	defer func(usual int) { maxMatches = usual }(maxMatches)
	maxMatches = 3
	c := newChain(t)
	c.Add(c.store("", "a", "b", "c"))
	c.Add(c.store("", "d"))
	require.Equal(t, 3, c.count("tx.height < 2")[0])
	require.NoError(t, c.CatchUp(t.Context()))
	everything, err := filter.ForTxs("tx.height > 0")
	require.NoError(t, err)
	_, err = c.SearchTxs(t.Context(), everything)
	require.ErrorContains(t, err, "narrow it")
}

type unreadableStates struct{ chainStates }

var errUnreadable = errors.New("input/output error")

func (unreadableStates) LoadFinalizeBlockResponse(int64) (*abci.ResponseFinalizeBlock, error) {
	return nil, errUnreadable
}

func (unreadableStates) LoadLastFinalizeBlockResponse(int64) (*abci.ResponseFinalizeBlock, error) {
	return nil, errUnreadable
}

func TestAnErrorIsNotTakenForPruning(t *testing.T) {
	c := newChain(t)
	c.store("", "a")
	x := InDatabase(newDB(t), true)
	defer x.Close()
	require.NoError(t, x.Start(1, Stores{c.stores().Blocks, unreadableStates{}}, cmtlog.NewNopLogger()))
	require.ErrorIs(t, x.Trouble(), errUnreadable)
}

func TestTheFolderLevelsOffUnderPruning(t *testing.T) {
	const blocks, blockBytes = 800, 100 << 10
	dir, c := t.TempDir(), newChain(t)
	db, err := database.Open("index", dir, dbm.PebbleDBBackend, 4<<20)
	require.NoError(t, err)
	x := InDatabase(db, true)
	require.NoError(t, x.Start(0, c.stores(), cmtlog.NewNopLogger()))
	tx := make([]byte, blockBytes)
	for range blocks {
		_, _ = rand.Read(tx)
		block := c.store("", string(tx))
		c.blocks[c.height] = feed.Block{}
		c.base.Store(max(1, c.height-9))
		x.Add(block)
		require.NoError(t, x.CatchUp(t.Context()))
		x.local.reclaimer.Wait()
	}
	require.NoError(t, x.Close())
	tables, err := filepath.Glob(filepath.Join(dir, "*", "*.sst"))
	require.NoError(t, err)
	var size int64
	for _, table := range tables {
		info, err := os.Stat(table)
		require.NoError(t, err)
		size += info.Size()
	}
	require.Less(t, size, int64(blocks*blockBytes/4))
}
