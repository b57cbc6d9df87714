// Package datadir owns a home's data directory: its lock, its format, its tie to one genesis, and its stores.
package datadir

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"syscall"

	dbm "github.com/cometbft/cometbft-db"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/store"
	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/internal/database"
	"github.com/oortbft/oort/internal/genesishash"
	"github.com/oortbft/oort/internal/panics"
	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/genesisfile"
	"github.com/oortbft/oort/node/internal/index"
	"github.com/oortbft/oort/node/internal/settings"
)

// Format is the version of the data directory as a whole. Earlier ones are upgraded in place, by
// the parts that they concern. Format 3 compresses the results in the index. Format 4 has
// another consensus log and peer proof, and databases that Pebble v2 can open.
const Format = 4

// The data directory holds CometBFT's databases, under its names and in its layout, and these.
const (
	LockFile   = "oort.lock"
	FormatFile = "oort.json"
	LogFile    = "oort.wal"
	ProofFile  = "oort.proof"
	RecordsDB  = "oort"
	IndexDB    = "tx_index"
)

// Databases are all that a node and its built-in application may have.
var Databases = []string{"blockstore", "state", "evidence", IndexDB, RecordsDB, "kv"}

// Write buffers, in bytes. Only those that a busy chain fills are large, and they fill slowly when idle.
const (
	smallBuffer  = 512 << 10
	stateBuffer  = 2 << 20
	blocksBuffer = 4 << 20
	IndexBuffer  = 8 << 20
)

// A Dir is a data directory that this process has to itself.
type Dir struct {
	config *settings.Config
	lock   *os.File
	dbs    []dbm.DB
	// trimmed are those with large buffers. Trimming the others would only make many tiny files.
	trimmed          []dbm.DB
	blockDB, stateDB dbm.DB

	// UpgradedFrom is the earlier format that ClaimFor found, or 0.
	UpgradedFrom int
	// FromCometBFT says that ClaimFor found a chain that Oort had not run.
	FromCometBFT bool

	Blocks            *store.BlockStore
	States            sm.Store
	Evidence, Records dbm.DB
}

// dataMarker is the content of FormatFile.
type dataMarker struct {
	Format      int               `json:"format"`
	ChainID     string            `json:"chain_id"`
	GenesisHash cmtbytes.HexBytes `json:"genesis_hash"`
}

// Lock takes the directory, and opens nothing in it.
func Lock(config *settings.Config) (*Dir, error) {
	d := &Dir{config: config}
	if err := os.MkdirAll(config.DataDir(), 0o700); err != nil {
		return nil, err
	}
	var err error
	d.lock, err = os.OpenFile(d.File(LockFile), os.O_RDWR|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	// The kernel drops the lock however the process ends, so there is never a stale one.
	err = syscall.Flock(int(d.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		err = fmt.Errorf("another node is running on %s: stop it, or use another home", config.DataDir())
	}
	if err != nil {
		return nil, errors.Join(err, d.lock.Close())
	}
	return d, nil
}

// Open takes the directory, and opens the stores.
func Open(config *settings.Config) (*Dir, error) {
	d, err := Lock(config)
	if err != nil {
		return nil, err
	}
	_, err = d.marker()
	if err == nil {
		err = d.openStores()
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

func (d *Dir) openStores() (err error) {
	defer panics.Into(&err) // CometBFT's stores panic on what they cannot read
	var blocks, states dbm.DB
	for _, wanted := range []struct {
		name   string
		buffer int
		db     *dbm.DB
	}{
		{"blockstore", blocksBuffer, &blocks},
		{"state", stateBuffer, &states},
		{"evidence", smallBuffer, &d.Evidence},
		{RecordsDB, smallBuffer, &d.Records},
	} {
		*wanted.db, err = OpenDB(d.config, wanted.name, wanted.buffer)
		if err != nil {
			return err
		}
		d.dbs = append(d.dbs, *wanted.db)
	}
	d.trimmed, d.blockDB, d.stateDB = []dbm.DB{blocks, states}, blocks, states
	d.Blocks = store.NewBlockStore(blocks)
	d.States = database.StateStore(states, d.config.Storage.DiscardABCIResponses)
	return nil
}

// OpenDB opens one database, with a write buffer of that size.
func OpenDB(c *settings.Config, name string, bufferBytes int) (dbm.DB, error) {
	db, err := database.Open(name, c.DataDir(), dbm.BackendType(c.DBBackend), bufferBytes)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("%w: is CometBFT still running on this home?", err)
	}
	return db, err
}

// File is the path of a file in the directory.
func (d *Dir) File(name string) string { return settings.DataFile(d.config, name) }

// marker returns nil if Oort has not used the directory.
func (d *Dir) marker() (*dataMarker, error) {
	text, err := os.ReadFile(d.File(FormatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var marker dataMarker
	if err := json.Unmarshal(text, &marker); err != nil {
		return nil, fmt.Errorf("%s: %w", d.File(FormatFile), err)
	}
	if marker.Format < 1 || marker.Format > Format {
		return nil, fmt.Errorf("%s has data format %d, and this release reads formats 1 to %d: "+
			"run the release that wrote it",
			d.config.DataDir(), marker.Format, Format)
	}
	return &marker, nil
}

func wrongGenesis(c *settings.Config, genesis *types.GenesisDoc, chainID string) error {
	return fmt.Errorf("%s (chain %q) is not the genesis that the data in %s (chain %q) started from: "+
		"put that genesis back; or, only to start another chain, delete the data with \"oort unsafe-reset-all\"",
		c.GenesisFile(), genesis.ChainID, c.DataDir(), chainID)
}

func (m *dataMarker) isFor(genesis *types.GenesisDoc, hash []byte) bool {
	if m.Format == 1 {
		hash, _ = genesishash.InFormat1(genesis) // it encoded for the other hash
	}
	return bytes.Equal(m.GenesisHash, hash)
}

// Claim is ClaimFor with the home's genesis.
func (d *Dir) Claim() error {
	genesis, _, err := genesisfile.Load(d.config.GenesisFile())
	if err != nil {
		return err
	}
	hash, err := genesishash.Of(genesis)
	if err != nil {
		return err
	}
	return d.ClaimFor(genesis, hash)
}

// ClaimFor ties the directory to one genesis, or refuses a genesis that is not the one it has.
func (d *Dir) ClaimFor(genesis *types.GenesisDoc, hash []byte) error {
	marker, err := d.marker()
	if err != nil || settings.InMemory(d.config) {
		return err
	}
	state, err := d.States.Load()
	switch {
	case err != nil:
		return err
	case state.IsEmpty(): // nothing rests on an earlier genesis
	case state.ChainID != genesis.ChainID:
		return wrongGenesis(d.config, genesis, state.ChainID)
	case marker == nil:
		d.FromCometBFT = true
	case marker.ChainID != state.ChainID: // a tool such as in-place-testnet has forked the state and the genesis
	case !marker.isFor(genesis, hash):
		return wrongGenesis(d.config, genesis, marker.ChainID)
	case marker.Format == Format:
		return nil
	}
	if marker != nil && marker.Format < Format && !state.IsEmpty() {
		d.UpgradedFrom = marker.Format
	}
	text, err := json.Marshal(dataMarker{Format: Format, ChainID: genesis.ChainID, GenesisHash: hash})
	if err != nil {
		return err
	}
	return textfile.Write(d.File(FormatFile), append(text, '\n'))
}

// Trim gives each store another height, so that no block waits for them all.
func (d *Dir) Trim(height int64) (err error) {
	for i, db := range d.trimmed {
		err = errors.Join(err, database.Trim(db, height+int64(i+1)))
	}
	return err
}

// CloseStores keeps the lock.
func (d *Dir) CloseStores() (err error) {
	for _, db := range d.dbs {
		err = errors.Join(err, db.Close())
	}
	d.dbs, d.trimmed = nil, nil
	return err
}

// Close closes the stores, and drops the lock.
func (d *Dir) Close() error { return errors.Join(d.CloseStores(), d.lock.Close()) }

// Stores are what an index is built from.
func (d *Dir) Stores() index.Stores { return index.Stores{Blocks: d.Blocks, States: d.States} }

// OpenIndex opens the index that the settings name.
func (d *Dir) OpenIndex(chainID string) (*index.Index, error) {
	switch d.config.TxIndex.Indexer {
	case "kv":
		db, err := OpenDB(d.config, IndexDB, IndexBuffer)
		if err != nil {
			return nil, err
		}
		return index.InDatabase(db, !d.config.TxIndex.KeepPruned), nil
	case "psql":
		return index.InPostgres(d.config.TxIndex.PsqlConn, chainID)
	default:
		return index.Off(), nil
	}
}

// HasChain says whether a node has started on the home.
func HasChain(config *settings.Config) bool {
	return textfile.Exists(settings.DataFile(config, "state.db"))
}

// Check finds what would stop the directory from opening for a genesis. It takes no lock.
func Check(config *settings.Config, genesis *types.GenesisDoc, hash []byte) error {
	marker, err := (&Dir{config: config}).marker()
	if marker != nil && !marker.isFor(genesis, hash) {
		err = wrongGenesis(config, genesis, marker.ChainID)
	}
	for _, name := range Databases {
		_, unreadable := database.FormatOf(settings.DataFile(config, name+".db"))
		err = errors.Join(err, unreadable)
	}
	return err
}

// Bootstrap stores a snapshot's commit and state. The state goes last, since it marks the sync as done.
func (d *Dir) Bootstrap(state sm.State, commit *types.Commit) error {
	err := errors.Join(d.Blocks.SaveSeenCommit(state.LastBlockHeight, commit), database.Sync(d.blockDB))
	if err != nil {
		return fmt.Errorf("storing the snapshot's commit: %w", err)
	}
	if err := d.States.Bootstrap(state); err != nil {
		return fmt.Errorf("storing the snapshot's state: %w", err)
	}
	return nil
}
