// Package kv is Oort's example ABCI application: a key-value store on disk, with snapshots and
// validator updates. Its transactions are text:
//
//	KEY=VALUE                       write; an empty value deletes
//	set:NONCE:KEY=VALUE             the same, with a nonce
//	get:NONCE:KEY                   read in block order; the result's Data is the value
//	val:NONCE:TYPE:BASE64KEY:POWER  change a validator; power 0 removes it
//
// Each distinct transaction runs once, so a nonce is what lets an operation be repeated. The work
// for a transaction or a block is a fixed number of lookups and writes, whatever the state's size.
//
// There are no accounts: whoever can send a transaction can change the validators. It is for
// testnets.
package kv

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"

	"github.com/cockroachdb/pebble"
	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/oortbft/oort/internal/database"
)

// The codes of refused transactions and queries.
const (
	CodeMalformed uint32 = iota + 1
	CodeRepeat
	CodeBadUpdate
	CodeNoSuchHeight
)

const gasPerTx = 1

// Options tune an App. The zero value offers no snapshots and keeps every block.
type Options struct {
	// SnapshotInterval is the number of heights between snapshots. They last until Close.
	SnapshotInterval int64
	// RetainBlocks is how many of the latest blocks the engine is asked to keep.
	RetainBlocks int64
	// InMemory keeps nothing on disk, so that each Open starts from an empty state.
	InMemory bool
}

// App is the application. It is safe for concurrent use.
type App struct {
	abci.BaseApplication
	options Options

	mu        sync.Mutex
	db        *pebble.DB
	committed summary
	draft     *draft
	snapshots []snapshot
	restore   *restore
}

// Open opens or makes dir/kv.db.
func Open(dir string, options Options) (*App, error) {
	path := filepath.Join(dir, "kv.db")
	if options.InMemory {
		path = database.InMemory
	}
	db, err := database.OpenPebble(path, 4<<20)
	if err != nil {
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	committed, err := loadSummary(db)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening %s: %w", path, err), db.Close())
	}
	return &App{options: options, db: db, committed: committed}, nil
}

// Close releases the database. The App must not be used afterwards.
func (a *App) Close() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	return errors.Join(a.keepSnapshots(0), a.db.Close())
}

// Info reports the last committed block.
func (a *App) Info(context.Context, *abci.RequestInfo) (*abci.ResponseInfo, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	info := &abci.ResponseInfo{Data: "kv", AppVersion: format, LastBlockHeight: a.committed.height}
	if a.committed.height > 0 {
		info.LastBlockAppHash = a.committed.digest.appHash()
	}
	return info, nil
}

// Query returns the latest committed value of the key in the request's Data.
func (a *App) Query(_ context.Context, request *abci.RequestQuery) (*abci.ResponseQuery, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	response := &abci.ResponseQuery{Key: request.Data, Height: a.committed.height, Log: "exists"}
	if request.Height != 0 && request.Height != a.committed.height {
		response.Code, response.Log = CodeNoSuchHeight, "only the latest height can be queried"
		return response, nil
	}
	var err error
	if response.Value, err = database.Read(a.db, entryKey(kindValue, request.Data)); response.Value == nil {
		response.Log = "does not exist"
	}
	return response, err
}

// CheckTx admits a well-formed transaction that has not run.
func (a *App) CheckTx(_ context.Context, request *abci.RequestCheckTx) (*abci.ResponseCheckTx, error) {
	response := &abci.ResponseCheckTx{GasWanted: gasPerTx}
	if _, refusal := parse(request.Tx); refusal != nil {
		response.Code, response.Log = CodeMalformed, refusal.Error()
		return response, nil //nolint:nilerr // an error from CheckTx would stop the node
	}
	executed, err := database.Read(a.db, executedKey(request.Tx))
	if executed != nil {
		response.Code, response.Log = CodeRepeat, repeatLog
	}
	return response, err
}

// InitChain starts from an empty store and the genesis validators.
func (a *App) InitChain(_ context.Context, request *abci.RequestInitChain) (*abci.ResponseInitChain, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.committed.height > 0 {
		return nil, fmt.Errorf("kv is at height %d and cannot start a chain", a.committed.height)
	}
	initial, err := initialChain(request)
	if err != nil {
		return nil, err
	}
	if err := a.clear(); err != nil {
		return nil, err
	}
	a.draft = newDraft(a.db, a.committed)
	a.draft.set(chainKey, initial)
	if err := a.commit(); err != nil {
		return nil, err
	}
	return &abci.ResponseInitChain{AppHash: a.committed.digest.appHash()}, nil
}

// FinalizeBlock runs a block. Nothing of it is visible or stored until Commit.
func (a *App) FinalizeBlock(_ context.Context, request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.draft = newDraft(a.db, a.committed)
	a.draft.summary.height = request.Height
	return execute(a.draft, request.Txs)
}

// Commit stores the finalized block.
func (a *App) Commit(context.Context, *abci.RequestCommit) (*abci.ResponseCommit, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.draft == nil {
		return nil, errors.New("kv has no finalized block to commit")
	}
	if err := a.commit(); err != nil {
		return nil, err
	}
	if err := a.takeSnapshot(); err != nil {
		return nil, err
	}
	response := &abci.ResponseCommit{}
	if a.options.RetainBlocks > 0 {
		response.RetainHeight = max(0, a.committed.height-a.options.RetainBlocks+1)
	}
	return response, nil
}

func (a *App) commit() error {
	if a.draft.err != nil {
		return a.draft.err
	}
	batch, err := a.draft.batch(a.db, a.committed)
	if err != nil {
		return err
	}
	defer batch.Close()
	// After a crash the engine replays what was lost, unless it has been told to drop those blocks.
	if err := batch.Commit(&pebble.WriteOptions{Sync: a.options.RetainBlocks > 0}); err != nil {
		return err
	}
	a.committed, a.draft = a.draft.summary, nil
	return database.TrimPebble(a.db, a.committed.height)
}

// clear empties the store, of an unfinished restore too.
func (a *App) clear() error {
	a.committed, a.draft, a.restore = summary{}, nil, nil
	return a.db.DeleteRange([]byte{0}, []byte{0xff}, pebble.Sync)
}

// Rollback undoes the last block if it is above height. One block is all that can be undone.
func (a *App) Rollback(height int64) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.committed.height <= height {
		return nil
	}
	undo, err := database.Read(a.db, undoKey)
	if err != nil {
		return err
	}
	if undo == nil || a.committed.height > height+1 {
		return fmt.Errorf("kv cannot go back from height %d to %d: delete kv.db, and the node will replay its blocks", a.committed.height, height)
	}
	entries, err := decodeEntries(undo)
	if err != nil {
		return err
	}
	if err := a.writeEntries(append(entries, entry{key: undoKey})); err != nil {
		return err
	}
	a.committed, err = loadSummary(a.db)
	return errors.Join(err, a.keepSnapshots(0))
}

func (a *App) writeEntries(entries []entry) error {
	batch := a.db.NewBatch()
	defer batch.Close()
	for _, e := range entries {
		if err := writeEntry(batch, e); err != nil {
			return err
		}
	}
	return batch.Commit(pebble.Sync)
}
