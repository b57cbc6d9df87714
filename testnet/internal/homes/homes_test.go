package homes

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
)

func load(t *testing.T, dir string, index int) *node.Config {
	config, err := node.LoadConfig(Path(dir, index))
	require.NoError(t, err)
	return config
}

func TestOnlyValidatorsAreInTheGenesisAndATwinHasOnesKey(t *testing.T) {
	dir := t.TempDir()
	plan := Plan{ChainID: "chain", Powers: []int64{5, 3}, FullNodes: 1, Twins: []int{1}, MergeAlways: true}
	require.NoError(t, plan.Create(dir))
	twin := load(t, dir, 3)
	require.Equal(t, "agreement", twin.ACS.FirstRound)
	require.Equal(t, "always", twin.ACS.Merge)

	genesis, err := node.LoadGenesis(twin.GenesisFile())
	require.NoError(t, err)
	require.Len(t, genesis.Validators, 2)
	key, err := node.ValidatorKey(twin)
	require.NoError(t, err)
	require.Equal(t, genesis.Validators[1].PubKey, key)
}

func TestErasingSparesTheSignerAndWhatIsOutsideTheHome(t *testing.T) {
	dir := t.TempDir()
	require.NoError(t, Plan{ChainID: "chain", Powers: []int64{1}}.Create(dir))
	config := load(t, dir, 0)
	require.Equal(t, "checked", config.ACS.Merge)
	log, blocks := filepath.Join(config.DataDir(), "oort.wal"), filepath.Join(config.DataDir(), "blockstore.db")
	require.NoError(t, os.WriteFile(log, nil, 0o600))
	require.NoError(t, os.WriteFile(blocks, nil, 0o600))

	require.NoError(t, EraseLog(config.Home))
	require.NoFileExists(t, log)
	require.FileExists(t, blocks)
	require.NoError(t, EraseData(config.Home))
	require.NoFileExists(t, blocks)
	require.FileExists(t, config.PrivValidatorStateFile())

	require.NoError(t, config.Set("db_dir="+t.TempDir()))
	require.NoError(t, config.Save())
	require.ErrorContains(t, EraseData(config.Home), "left alone")
}

func TestADirectoryHasOneSupervisorAndNoOtherFiles(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new")
	require.NoError(t, RequireEmpty(dir, "log"))
	lock, err := Lock(dir)
	require.NoError(t, err)
	defer lock.Close()
	_, err = Lock(dir)
	require.ErrorContains(t, err, "already running")

	require.NoError(t, os.WriteFile(filepath.Join(dir, "log"), nil, 0o600))
	require.NoError(t, RequireEmpty(dir, "log"))
	require.ErrorContains(t, RequireEmpty(dir, "another"), "such as log")
}
