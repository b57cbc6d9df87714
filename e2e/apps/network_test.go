//go:build long

package apps

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet"
)

const (
	// patience is generous, for machines that are busy with other tests.
	patience     = 2 * time.Minute
	pollInterval = 25 * time.Millisecond
)

// A network is a testnet whose full nodes stay down until admitNewcomer.
type network struct {
	*testnet.Network
	t testing.TB
	// ctx ends when a node crashes, with the reason.
	ctx context.Context
}

func startNetwork(t testing.TB, dir string, spec testnet.Spec) *network {
	ctx, abort := context.WithCancelCause(t.Context())
	spec.Crashed = abort
	for node := len(spec.Powers); node < spec.Size(); node++ {
		absent, err := testnet.ParseFault(fmt.Sprint("kill ", node), spec.Size())
		require.NoError(t, err)
		spec.Setup = append(spec.Setup, absent)
	}
	started, err := testnet.Start(dir, spec)
	require.NoError(t, err)
	t.Cleanup(func() {
		started.Close()
		logs, _ := filepath.Glob(filepath.Join(dir, "*.log"))
		for _, path := range logs {
			if text, _ := os.ReadFile(path); t.Failed() {
				t.Logf("the end of %s:\n%s", filepath.Base(path), text[max(0, len(text)-2000):])
			}
		}
	})
	starting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	require.NoError(t, started.WaitReady(starting, nil))
	return &network{Network: started, t: t, ctx: ctx}
}

func (n *network) validators() int { return len(n.Roster().Powers) }

// poll may be called from any goroutine.
func (n *network) poll(what string, holds func() bool) error {
	ctx, cancel := context.WithTimeout(n.ctx, patience)
	defer cancel()
	for !holds() {
		if testnet.Sleep(ctx, pollInterval) != nil {
			return fmt.Errorf("waiting for %s: %w", what, context.Cause(ctx))
		}
	}
	return nil
}

func (n *network) waitFor(what string, holds func() bool) {
	n.t.Helper()
	require.NoError(n.t, n.poll(what, holds))
}

func (n *network) height(node int) int64 {
	n.t.Helper()
	height, err := n.Client(node).Height(n.ctx)
	require.NoError(n.t, err, context.Cause(n.ctx))
	return height
}

func (n *network) waitForHeight(node int, height int64) {
	n.t.Helper()
	n.waitFor(fmt.Sprintf("node%d to reach height %d", node, height), func() bool { return n.height(node) >= height })
}

func (n *network) block(node int, height int64) *coretypes.ResultBlock {
	n.t.Helper()
	block, err := n.Client(node).Block(n.ctx, &height)
	require.NoError(n.t, err)
	return block
}

// admitNewcomer starts the full node, which has only the genesis, and sees it execute the whole chain.
func (n *network) admitNewcomer() {
	n.t.Helper()
	newcomer, tip := n.validators(), n.height(0)
	starting, cancel := context.WithTimeout(n.ctx, patience)
	defer cancel()
	require.NoError(n.t, n.Do(starting, fmt.Sprint("restart ", newcomer)))
	// A node takes a block only if its own results for the one before are those in the header.
	n.waitForHeight(newcomer, tip+1)
	for _, height := range []int64{1, tip} {
		require.Equal(n.t, n.block(0, height).BlockID, n.block(newcomer, height).BlockID)
	}
}

// program finds what make has built.
func program(t testing.TB, name string) string {
	path, err := filepath.Abs(filepath.Join("../../bin", name))
	require.NoError(t, err)
	require.FileExists(t, path, "run this through its target in make/apps.mk")
	return path
}

// output runs a program that must succeed.
func output(t testing.TB, name string, args ...string) []byte {
	t.Helper()
	var stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), program(t, name), args...)
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	require.NoError(t, err, "%s %v:\n%s%s", name, args, stdout, &stderr)
	return stdout
}

// oortBeside writes a program for a testnet to run as a node: an application, started in the node's
// home with the given arguments, and Oort over its socket. The testnet's process group ends both.
func oortBeside(t testing.TB, application, arguments string) string {
	const script = `#!/bin/sh
cd "$3" && rm -f abci.sock || exit
'%s' %s --address unix://abci.sock &
until [ -S abci.sock ]; do kill -0 $! && sleep 0.1 || exit; done
exec '%s' "$@" --proxy_app unix://abci.sock
`
	path := filepath.Join(t.TempDir(), "node")
	require.NoError(t, os.WriteFile(path, fmt.Appendf(nil, script, program(t, application), arguments, program(t, "oort")), 0o700))
	return path
}
