package testnet

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// startSleepers starts two nodes that only sleep.
func startSleepers(t *testing.T) *Network {
	program := filepath.Join(t.TempDir(), "oort")
	require.NoError(t, os.WriteFile(program, []byte("#!/bin/sh\nexec sleep 600"), 0o700))
	n, err := Start(t.TempDir(), Spec{
		Roster: Roster{Powers: EqualPowers(2)}, Binary: program, AppCommand: "exec sleep 600",
		Planned: []Fault{parse(t, "hostile late 1")},
	})
	require.NoError(t, err)
	t.Cleanup(func() {
		n.machines.Kill()
		n.Close()
	})
	return n
}

func parse(t *testing.T, text string) Fault {
	fault, err := ParseFault(text, 2)
	require.NoError(t, err)
	return fault
}

func TestEachFaultShowsAndItsRepairsEndIt(t *testing.T) {
	n := startSleepers(t)
	for _, text := range []string{
		"kill 1", "pause 1", "kill-app 1", "pause-app 1", "slow-app 1s 1", "clock-ahead 1s 1",
		"hostile late 1", "lose-data 1",
	} {
		require.NoError(t, n.Apply(parse(t, text)))
		nodes := n.Manifest().Nodes
		require.Empty(t, nodes[0].Repairs(0), text)
		require.NotEmpty(t, nodes[1].Repairs(1), text)
		for _, repair := range nodes[1].Repairs(1) {
			if repair == "restart 1" {
				n.machines[1:].Kill() // a shell that has just started may miss SIGTERM
			}
			require.NoError(t, n.Apply(parse(t, repair)))
		}
		repaired := n.Manifest().Nodes[1]
		require.Equal(t, Running, repaired.State, text)
		require.Equal(t, Condition{App: Running}, repaired.Condition, text)
	}
	require.ErrorContains(t, n.Apply(parse(t, "hostile late 0")), "not prepared")
	require.ErrorIs(t, n.Apply(parse(t, "state-sync 0")), ErrNoAnswer)
}

func TestHealingLeavesDelaysAndOutages(t *testing.T) {
	n := startSleepers(t)
	for _, text := range []string{"partition 0", "delay 5ns 0 --one-way", "outage moving", "heal"} {
		require.NoError(t, n.Apply(parse(t, text)))
	}
	require.Equal(t, [][]Shape{{{}, {Delay: 5}}, {{}, {}}}, n.Shapes())
	require.Equal(t, "moving", n.Manifest().Outage)
	require.NoError(t, n.Apply(parse(t, "outage off")))
	require.Empty(t, n.Manifest().Outage)
}
