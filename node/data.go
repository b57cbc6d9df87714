package node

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
)

// dataFormat is the version of the data directory as a whole. Earlier ones are upgraded in place, by
// the parts that they concern. Format 3 compresses the results in the index.
const dataFormat = 3

// The data directory holds CometBFT's databases, under its names and in its layout, and these.
const (
	lockFile   = "oort.lock"
	formatFile = "oort.json"
	walFile    = "oort.wal"
	proofFile  = "oort.proof"
	recordsDB  = "oort"
	indexDB    = "tx_index"
)

// databaseNames are all that a node and its built-in application may have.
var databaseNames = []string{"blockstore", "state", "evidence", indexDB, recordsDB, builtInKV}

// Write buffers, in bytes. Only those that a busy chain fills are large, and they fill slowly when idle.
const (
	smallBuffer  = 512 << 10
	stateBuffer  = 2 << 20
	blocksBuffer = 4 << 20
	indexBuffer  = 8 << 20
)

// A dataDir is a data directory that this process has to itself.
type dataDir struct {
	config *Config
	lock   *os.File
	dbs    []dbm.DB
	// trimmed are those with large buffers. Trimming the others would only make many tiny files.
	trimmed []dbm.DB

	blocks            *store.BlockStore
	states            sm.Store
	evidence, records dbm.DB
}

// dataMarker is the content of formatFile.
type dataMarker struct {
	Format      int               `json:"format"`
	ChainID     string            `json:"chain_id"`
	GenesisHash cmtbytes.HexBytes `json:"genesis_hash"`
}

func lockDataDir(config *Config) (*dataDir, error) {
	d := &dataDir{config: config}
	if err := os.MkdirAll(config.DataDir(), 0o700); err != nil {
		return nil, err
	}
	var err error
	if d.lock, err = os.OpenFile(d.file(lockFile), os.O_RDWR|os.O_CREATE, 0o600); err != nil {
		return nil, err
	}
	// The kernel drops the lock however the process ends, so there is never a stale one.
	if err = syscall.Flock(int(d.lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB); errors.Is(err, syscall.EWOULDBLOCK) {
		err = fmt.Errorf("another node is running on %s: stop it, or use another home", config.DataDir())
	}
	if err != nil {
		return nil, errors.Join(err, d.lock.Close())
	}
	return d, nil
}

func openDataDir(config *Config) (*dataDir, error) {
	d, err := lockDataDir(config)
	if err != nil {
		return nil, err
	}
	if _, err = d.marker(); err == nil {
		err = d.openStores()
	}
	if err != nil {
		return nil, errors.Join(err, d.close())
	}
	return d, nil
}

func (d *dataDir) openStores() (err error) {
	defer recoverInto(&err) // CometBFT's stores panic on what they cannot read
	var blocks, states dbm.DB
	for _, wanted := range []struct {
		name   string
		buffer int
		db     *dbm.DB
	}{
		{"blockstore", blocksBuffer, &blocks},
		{"state", stateBuffer, &states},
		{"evidence", smallBuffer, &d.evidence},
		{recordsDB, smallBuffer, &d.records},
	} {
		if *wanted.db, err = d.config.openDB(wanted.name, wanted.buffer); err != nil {
			return err
		}
		d.dbs = append(d.dbs, *wanted.db)
	}
	d.trimmed = []dbm.DB{blocks, states}
	d.blocks = store.NewBlockStore(blocks)
	d.states = database.StateStore(states, d.config.Storage.DiscardABCIResponses)
	return nil
}

func (c *Config) openDB(name string, bufferBytes int) (dbm.DB, error) {
	db, err := database.Open(name, c.DataDir(), dbm.BackendType(c.DBBackend), bufferBytes)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return nil, fmt.Errorf("%w: is CometBFT still running on this home?", err)
	}
	return db, err
}

func (d *dataDir) file(name string) string { return d.config.dataFile(name) }

func (c *Config) inMemory() bool { return dbm.BackendType(c.DBBackend) == dbm.MemDBBackend }

// marker returns nil if Oort has not used the directory.
func (d *dataDir) marker() (*dataMarker, error) {
	text, err := os.ReadFile(d.file(formatFile))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var marker dataMarker
	if err := json.Unmarshal(text, &marker); err != nil {
		return nil, fmt.Errorf("%s: %w", d.file(formatFile), err)
	}
	if marker.Format < 1 || marker.Format > dataFormat {
		return nil, fmt.Errorf("%s has data format %d, and this release reads formats 1 to %d: run the release that wrote it",
			d.config.DataDir(), marker.Format, dataFormat)
	}
	return &marker, nil
}

func (c *Config) wrongGenesis(genesis *types.GenesisDoc, chainID string) error {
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

// claim is claimFor with the home's genesis.
func (d *dataDir) claim() error {
	genesis, _, err := loadGenesis(d.config.GenesisFile())
	if err != nil {
		return err
	}
	hash, err := genesishash.Of(genesis)
	if err != nil {
		return err
	}
	return d.claimFor(genesis, hash)
}

// claimFor ties the directory to one genesis, or refuses a genesis that is not the one it has.
func (d *dataDir) claimFor(genesis *types.GenesisDoc, hash []byte) error {
	marker, err := d.marker()
	if err != nil || d.config.inMemory() {
		return err
	}
	state, err := d.states.Load()
	switch {
	case err != nil:
		return err
	case state.IsEmpty(): // nothing rests on an earlier genesis
	case state.ChainID != genesis.ChainID:
		return d.config.wrongGenesis(genesis, state.ChainID)
	case marker == nil: // CometBFT wrote it
	case !marker.isFor(genesis, hash):
		return d.config.wrongGenesis(genesis, marker.ChainID)
	case marker.Format == dataFormat:
		return nil
	}
	text, err := json.Marshal(dataMarker{Format: dataFormat, ChainID: genesis.ChainID, GenesisHash: hash})
	if err != nil {
		return err
	}
	return writePrivate(d.file(formatFile), append(text, '\n'))
}

// trim gives each store another height, so that no block waits for them all.
func (d *dataDir) trim(height int64) (err error) {
	for i, db := range d.trimmed {
		err = errors.Join(err, database.Trim(db, height+int64(i+1)))
	}
	return err
}

func (d *dataDir) closeStores() (err error) {
	for _, db := range d.dbs {
		err = errors.Join(err, db.Close())
	}
	d.dbs, d.trimmed = nil, nil
	return err
}

func (d *dataDir) close() error { return errors.Join(d.closeStores(), d.lock.Close()) }
