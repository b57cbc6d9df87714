package datadir

import (
	"fmt"
	"os"
	"testing"
	"time"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/cometbft/cometbft/crypto/ed25519"
	sm "github.com/cometbft/cometbft/state"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/genesisfile"
	"github.com/oortbft/oort/node/internal/settings"
)

func TestOneProcessHasTheDirectory(t *testing.T) {
	config := settings.DefaultConfig(t.TempDir())
	first, err := Open(config)
	require.NoError(t, err)
	_, err = Lock(config)
	require.ErrorContains(t, err, "another node is running")
	require.NoError(t, first.Close())
	second, err := Lock(config)
	require.NoError(t, err)
	require.NoError(t, second.Close())
}

func TestDataIsTiedToItsGenesisOnceItHasAState(t *testing.T) {
	config := settings.DefaultConfig(t.TempDir())
	dir, err := Open(config)
	require.NoError(t, err)
	defer dir.Close()
	genesis := genesisfile.New("chain", types.GenesisValidator{PubKey: ed25519.GenPrivKey().PubKey(), Power: 1})
	require.NoError(t, dir.ClaimFor(genesis, []byte("draft")))
	require.NoError(t, dir.ClaimFor(genesis, []byte("final")))

	state, err := sm.MakeGenesisState(genesis)
	require.NoError(t, err)
	require.NoError(t, dir.States.Save(state))
	require.NoError(t, Check(config, genesis, []byte("final")))
	require.ErrorContains(t, Check(config, genesis, []byte("draft")), "is not the genesis")
	require.ErrorContains(t, dir.ClaimFor(genesis, []byte("draft")), "is not the genesis")
}

func TestALaterFormatIsRefused(t *testing.T) {
	config := settings.DefaultConfig(t.TempDir())
	require.NoError(t, textfile.Write(settings.DataFile(config, FormatFile),
		fmt.Appendf(nil, `{"format": %d}`, Format+1)))
	_, err := Open(config)
	require.ErrorContains(t, err, "run the release that wrote it")
}

func openHome(t *testing.T, home string) *Dir {
	dir, err := Open(settings.DefaultConfig(home))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, dir.Close()) })
	return dir
}

func firstState(t *testing.T, chainID string) (*types.GenesisDoc, sm.State) {
	genesis := genesisfile.New(chainID, types.GenesisValidator{PubKey: ed25519.GenPrivKey().PubKey(), Power: 1})
	state, err := sm.MakeGenesisState(genesis)
	require.NoError(t, err)
	return genesis, state
}

func TestAStateThatAToolHasForkedGoesWithItsNewGenesis(t *testing.T) {
	dir := openHome(t, t.TempDir())
	genesis, state := firstState(t, "chain")
	require.NoError(t, dir.ClaimFor(genesis, []byte("old")))
	require.NoError(t, dir.States.Save(state))
	genesis.ChainID = "fork"
	require.ErrorContains(t, dir.ClaimFor(genesis, []byte("new")), "is not the genesis")
	state.ChainID = "fork"
	require.NoError(t, dir.States.Save(state))
	require.NoError(t, dir.ClaimFor(genesis, []byte("new")))
	require.ErrorContains(t, dir.ClaimFor(genesis, []byte("another")), "is not the genesis")
}

// Pebble keeps a write that is not synced in memory, so an open database's files are what SIGKILL leaves.
func TestASnapshotsCommitSurvivesAKill(t *testing.T) {
	running, killed := t.TempDir(), t.TempDir()
	_, state := firstState(t, "chain")
	state.LastBlockHeight, state.LastValidators = 10, state.Validators
	id := types.BlockID{Hash: make([]byte, 32)}
	commit := &types.Commit{Height: 10, BlockID: id, Signatures: []types.CommitSig{types.NewCommitSigAbsent()}}
	require.NoError(t, openHome(t, running).Bootstrap(state, commit))
	require.NoError(t, os.CopyFS(killed, os.DirFS(running)))
	require.NotNil(t, openHome(t, killed).Blocks.LoadSeenCommit(10))
}

func TestPrunedStoresLevelOff(t *testing.T) {
	config := settings.DefaultConfig(t.TempDir())
	config.DBBackend = "memdb"
	dir, err := Open(config)
	require.NoError(t, err)
	defer dir.Close()
	_, state := firstState(t, "chain")
	const window, kept = 10, 3
	state.ConsensusParams.Evidence.MaxAgeNumBlocks, state.ConsensusParams.Evidence.MaxAgeDuration = window, 1
	require.NoError(t, dir.States.Save(state))
	last, sizes := &types.Commit{}, map[int64]int{}
	for height := int64(1); height <= 120; height++ {
		block := types.MakeBlock(height, nil, last, nil)
		block.Version, block.ProposerAddress = state.Version.Consensus, state.Validators.Proposer.Address
		block.Time, block.ValidatorsHash = time.Unix(height, 0), state.Validators.Hash()
		parts, err := block.MakePartSet(types.BlockPartSizeBytes)
		require.NoError(t, err)
		id := types.BlockID{Hash: block.Hash(), PartSetHeader: parts.Header()}
		votes := []types.ExtendedCommitSig{types.NewExtendedCommitSigAbsent()}
		commit := &types.ExtendedCommit{Height: height, BlockID: id, ExtendedSignatures: votes}
		dir.Blocks.SaveBlockWithExtendedCommit(block, parts, commit)
		last = commit.ToCommit()
		state.LastBlockHeight, state.LastBlockTime, state.LastValidators = height, block.Time, state.Validators
		if height%20 == 0 {
			state.LastHeightValidatorsChanged = height + 2
		}
		require.NoError(t, dir.States.Save(state))
		if base := dir.Blocks.Base(); height-kept > base {
			require.NoError(t, dir.SweepSpared(state))
			_, spared, err := dir.Blocks.PruneBlocks(height-kept, state)
			require.NoError(t, err)
			require.NoError(t, dir.States.PruneStates(base, height-kept, spared))
		}
		oldest := max(height-window, 1)
		require.NotNil(t, dir.Blocks.LoadBlockMeta(oldest), "evidence may be about height %d", oldest)
		_, err = dir.States.LoadValidators(oldest)
		require.NoError(t, err)
		sizes[height] = countKeys(t, dir.blockDB) + countKeys(t, dir.stateDB)
	}
	require.Equal(t, sizes[60], sizes[120])
}

func countKeys(t *testing.T, db dbm.DB) (count int) {
	entries, err := db.Iterator(nil, nil)
	require.NoError(t, err)
	defer entries.Close()
	for ; entries.Valid(); entries.Next() {
		count++
	}
	return count
}
