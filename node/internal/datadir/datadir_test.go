package datadir

import (
	"fmt"
	"testing"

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
	require.NoError(t, textfile.Write(settings.DataFile(config, FormatFile), fmt.Appendf(nil, `{"format": %d}`, Format+1)))
	_, err := Open(config)
	require.ErrorContains(t, err, "run the release that wrote it")
}
