package testnet

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cometbft/cometbft/crypto/ed25519"
	"github.com/cometbft/cometbft/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
)

func TestAValueStaysOneWordOfText(t *testing.T) {
	const awkward = "it's $(echo run); `a` \"b\"\n{dir} *"
	output, err := Command(`dir=shell; printf '%s|' {dir} {node} ${dir}`).output(Values{"dir": awkward, "node": ""}, nil)
	require.NoError(t, err)
	require.Equal(t, awkward+"||shell|", string(output))
}

func TestACancelledCommandTakesItsChildrenWithIt(t *testing.T) {
	printed, output, err := os.Pipe()
	require.NoError(t, err)
	defer printed.Close()
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		_, _ = printed.Read(make([]byte, 1))
		cancel()
	}()
	require.Error(t, Command("sleep 600 & echo; wait").Run(ctx, nil, nil, output))
	require.NoError(t, output.Close())
	_, err = io.ReadAll(printed) // ends only once no process holds the pipe
	require.NoError(t, err)
}

func TestAUsersGenesisGetsTheTestnetsValidators(t *testing.T) {
	chainOf := func(id string) *types.GenesisDoc {
		return node.NewGenesis(id, types.GenesisValidator{PubKey: ed25519.GenPrivKey().PubKey(), Power: 1})
	}
	own, path := chainOf("own"), filepath.Join(t.TempDir(), "genesis.json")
	own.AppState, own.ConsensusParams.Block.MaxGas = []byte(`{"coins":1}`), 77
	require.NoError(t, own.SaveAs(path))
	genesis := chainOf("testnet")
	validators := genesis.Validators
	require.NoError(t, Genesis{File: path, Command: "sed s/coins/{chain_id}/"}.edit(genesis))
	require.Equal(t, validators, genesis.Validators)
	require.JSONEq(t, `{"own":1}`, string(genesis.AppState))
	require.EqualValues(t, 77, genesis.ConsensusParams.Block.MaxGas)

	require.ErrorContains(t, Genesis{Command: "echo nonsense"}.edit(genesis), "must read a genesis and print one")
	require.ErrorContains(t, Genesis{Command: "echo broken >&2; exit 1"}.edit(genesis), "exit status 1\nbroken")
	require.ErrorContains(t, Genesis{AppStateFile: strings.TrimSuffix(path, ".json")}.edit(genesis),
		"--app-state needs a file")
}

func TestAFaultyNodeRefusesAHomeOutsideATestnet(t *testing.T) {
	homes, err := Deployment{Hosts: []string{"127.0.0.1"}}.WriteHomes(t.TempDir())
	require.NoError(t, err)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	require.ErrorContains(t, RunLabNode(ended, node.DefaultConfig(homes[0])), "not a node of a local testnet")
}
