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

func TestScenariosBriefly(t *testing.T) {
	for _, builtIn := range chaos.BuiltIns() {
		playAndPass(t, builtIn.Name, builtIn.Name, "--hold", "1s", "--seed", "1", "--rate", "20")
	}
	playAndPass(t, "main protocol", "halves", "--hold", "1s", "--seed", "1", "--rate", "20", "--set", "acs.early_rounds=0")
}

// TestScenariosInFull draws new seeds, which each run prints.
func TestScenariosInFull(t *testing.T) {
	for _, setting := range []string{"acs.early_rounds=3", "acs.early_rounds=0"} {
		for _, builtIn := range chaos.BuiltIns() {
			playAndPass(t, setting+"/"+builtIn.Name, builtIn.Name, "--set", setting)
		}
		playAndPass(t, setting+"/random of seven", "random", "-n", "7", "--set", setting)
	}
	playAndPass(t, "ring of seven", "ring", "-n", "7")
}
