package offline

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/node/internal/datadir"
	"github.com/oortbft/oort/node/internal/keys"
	"github.com/oortbft/oort/node/internal/settings"
)

func newHome(t *testing.T) *settings.Config {
	config := settings.DefaultConfig(t.TempDir())
	require.NoError(t, keys.InitValidatorKey(config, "ed25519"))
	return config
}

func signedHeight(t *testing.T, config *settings.Config) int64 {
	signer, err := keys.LoadFileSigner(config)
	require.NoError(t, err)
	return signer.LastSignState.Height
}

func TestOnlyTheUnsafeResetsForgetSignaturesAndLocks(t *testing.T) {
	for name, test := range map[string]struct {
		reset func(*settings.Config) error
		want  int64
	}{"state": {ResetState, 7}, "all": {UnsafeResetAll, 0}, "validator": {UnsafeResetValidator, 0}} {
		config := newHome(t)
		require.NoError(t, textfile.Write(config.PrivValidatorStateFile(), []byte(`{"height":"7"}`)))
		log := settings.DataFile(config, datadir.LogFile)
		require.NoError(t, textfile.Write(log, []byte("a lock")))
		require.NoError(t, test.reset(config), name)
		require.Equal(t, test.want, signedHeight(t, config), name)
		require.Equal(t, test.want > 0, textfile.Exists(log), name)
	}
}

func TestNoToolTouchesARunningNode(t *testing.T) {
	config := newHome(t)
	running, err := datadir.Open(config)
	require.NoError(t, err)
	defer running.Close()
	_, _, reindexing := Reindex(t.Context(), config, 0, 0)
	_, converting := ToCometBFT(t.Context(), config, "goleveldb")
	for _, err := range []error{
		ResetState(config), UnsafeResetAll(config), UnsafeResetValidator(config), Compact(t.Context(), config),
		reindexing, converting,
	} {
		require.ErrorContains(t, err, "another node is running")
	}
}

func TestAResetDoesNotEmptyAFolderThatHoldsKeys(t *testing.T) {
	config := newHome(t)
	config.DBPath = "."
	require.ErrorContains(t, UnsafeResetAll(config), "give db_dir a folder of its own")
	require.FileExists(t, config.PrivValidatorKeyFile())
}
