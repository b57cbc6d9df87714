//go:build long

package e2e

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet/chaos"
)

func playAndPass(t *testing.T, name string, args ...string) {
	t.Run(name, func(t *testing.T) {
		require.NoError(t, playChaos(t, append(args, "--upgrade-to", otherOort(t))...).Checks.Err())
	})
}

var firstRounds = []string{"agreement", "leader"}

// The scenarios take turns at the first rounds.
func TestScenariosBriefly(t *testing.T) {
	briefly := []string{"--hold", "1s", "--seed", "1", "--rate", "20"}
	for i, builtIn := range chaos.BuiltIns() {
		first := firstRounds[i%2]
		playAndPass(t, builtIn.Name+"/"+first, append(briefly, builtIn.Name, "--first-round", first)...)
	}
	playAndPass(t, "pruning", append(briefly, "amnesia", "--set", "kv.retain_blocks=5")...)
	playAndPass(t, "main protocol",
		append(briefly, "halves", "--first-round", "agreement", "--set", "acs.early_rounds=0")...)
}

// TestScenariosInFull draws new seeds, which each run prints.
func TestScenariosInFull(t *testing.T) {
	for name, flags := range map[string][]string{
		"agreement":     {"--first-round", "agreement"},
		"leader":        {"--first-round", "leader"},
		"main protocol": {"--first-round", "agreement", "--set", "acs.early_rounds=0"},
	} {
		for _, builtIn := range chaos.BuiltIns() {
			playAndPass(t, name+"/"+builtIn.Name, append(flags, builtIn.Name)...)
		}
		playAndPass(t, name+"/random of seven", append(flags, "random", "-n", "7")...)
	}
	playAndPass(t, "ring of seven", "ring", "-n", "7")
}
