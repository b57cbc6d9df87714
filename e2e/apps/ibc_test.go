//go:build long

package apps

import (
	"context"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet"
)

// The assertions are in relay.js, beside the steps that they follow.
func TestIBC(t *testing.T) {
	onOort := startSDKChain(t, oort, sdkSpec{powers: testnet.EqualPowers(4), accounts: 2})
	onCometBFT := startSDKChain(t, cometBFT, sdkSpec{powers: testnet.EqualPowers(1), accounts: 2, config: []string{`consensus.timeout_commit="500ms"`}})
	// A proof needs a header that carries the state's hash.
	onOort.waitForHeight(0, 3)
	onCometBFT.waitForHeight(0, 3)

	ctx, cancel := context.WithTimeout(t.Context(), 3*patience)
	defer cancel()
	relayer := exec.CommandContext(ctx, "node", "../../examples/interchain/relayer/relay.js",
		"http://"+onOort.Wiring(0).RPC, "http://"+onCometBFT.Wiring(0).RPC)
	relayer.Stdout, relayer.Stderr = os.Stdout, os.Stderr
	require.NoError(t, relayer.Run())
}
