package machine

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet/internal/faulty"
	"github.com/oortbft/oort/testnet/internal/process"
)

// newMachine has shell scripts for its node and its application. The channel hears of each end.
func newMachine(t *testing.T, node, app string) (*Machine, <-chan error) {
	dir, ends := t.TempDir(), make(chan error, 10)
	config := Config{
		Name: "node0", Home: filepath.Join(dir, "node0"), Binary: filepath.Join(dir, "oort"),
		AppScript: app, AppDir: filepath.Join(dir, "app"), Ended: func(crash error) { ends <- crash },
	}
	require.NoError(t, os.WriteFile(config.Binary, []byte("#!/bin/sh\n"+node), 0o700))
	require.NoError(t, os.MkdirAll(filepath.Join(config.Home, "config"), 0o700))
	m, err := New(config)
	require.NoError(t, err)
	t.Cleanup(Set{m}.Close)
	return m, ends
}

func TestANodeGetsItsFlagsAndNoOtherNodesVariables(t *testing.T) {
	t.Setenv("OORT_MONIKER", "another")
	m, ends := newMachine(t, `echo "$1 $4 $OORT_MONIKER."`, "")
	m.SetFlags([]string{"--flag"})
	require.NoError(t, m.Start())
	require.ErrorContains(t, <-ends, "\n  start --flag .")
}

func TestFaultsAreNoCrashes(t *testing.T) {
	m, ends := newMachine(t, "exec sleep 600", "exec sleep 600")
	set := Set{m}
	require.EqualError(t, set.PauseApps(true), `the application of node0 is down: "restart node0" starts it`)
	require.NoError(t, m.Start())
	require.NoError(t, set.PauseApps(true))
	require.Equal(t, process.Paused, m.Status().App)

	set.KillApps()
	require.NoError(t, <-ends)
	require.Equal(t, process.Running, m.Status().Node, "the node is left to notice")
	set.KillNodes()
	require.NoError(t, <-ends)
	require.NoError(t, Set{m}.Crash())
}

func TestACrashIsTheApplicationsBeforeItIsTheNodes(t *testing.T) {
	m, ends := newMachine(t, "exit 1", "exit 2")
	require.NoError(t, m.Start())
	require.Error(t, <-ends)
	require.Error(t, <-ends)
	require.ErrorContains(t, Set{m}.Crash(), "the application of node0 stopped (exit status 2)")
}

func TestAClockFallsBehindByTheOthersGoingAhead(t *testing.T) {
	slow, _ := newMachine(t, "", "")
	other, _ := newMachine(t, "", "")
	slow.config.FaultyNode, other.config.FaultyNode = true, true
	slow.Change(func(c *Condition) { c.Clock, c.Hostility = -time.Second, faulty.Late })
	require.NoError(t, Set{slow, other}.WriteOrders())
	require.Equal(t, faulty.Orders{Hostility: faulty.Late}, faulty.ReadOrders(slow.config.Home))
	require.Equal(t, faulty.Orders{Ahead: time.Second}, faulty.ReadOrders(other.config.Home))
}
