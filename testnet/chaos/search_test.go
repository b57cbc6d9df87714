package chaos

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/internal/disk"
)

func TestMinimiseKeepsOnlyWhatFails(t *testing.T) {
	steps := strings.Split("abcdefghijklmnopqrstuvwxyz0123456789", "")
	for _, needed := range [][]string{{"a"}, {"9"}, {"c", "d"}, {"b", "t", "7"}} {
		tries := 0
		left := minimise(steps, func(rest []string) bool {
			tries++
			return !slices.ContainsFunc(needed, func(step string) bool { return !slices.Contains(rest, step) })
		})
		require.Equal(t, needed, left)
		require.Less(t, tries, 40)
	}
}

func TestRandomDrawsEveryFaultThatItCanPlay(t *testing.T) {
	random := BuiltIns()[len(BuiltIns())-1]
	drawn := map[string]bool{}
	for _, options := range []Options{{UpgradeTo: "other"}, {AppCommand: "app"}, {Apps: []string{"tcp://a", "tcp://b"}}} {
		options.Rate, options.Patience, options.Workload = 1, time.Second, Writes
		for options.Seed = range uint64(50) {
			scenario, err := random.ScenarioFor(options, testnet.EqualPowers(2+int(options.Seed%6)), time.Second)
			require.NoError(t, err)
			_, _, err = options.plan(scenario)
			require.NoError(t, err, "seed %d", options.Seed)
			for _, step := range scenario.Steps {
				drawn[strings.Fields(step)[0]] = true
			}
		}
	}
	for _, syntax := range testnet.Verbs() {
		if !disk.Supported && (strings.HasSuffix(string(syntax.Verb), "-disk") || syntax.Verb == "power-cut") {
			continue
		}
		require.True(t, drawn[string(syntax.Verb)], syntax.Verb)
	}
}

func TestImpossibleRunsAreRefusedBeforeTheyStart(t *testing.T) {
	for want, test := range map[string]struct {
		step    string
		options Options
	}{
		"give it --app-cmd":       {"kill-app 0", Options{}},
		"data must go too":        {"lose-data 0", Options{Apps: []string{"tcp://a"}}},
		"--upgrade-to":            {"upgrade 0", Options{}},
		"--power-cmd":             {"set-power 3 0", Options{AppCommand: "app"}},
		"give --txs or --txs-cmd": {"heal", Options{Senders: 1}},
		"no placeholder {sendr}":  {"heal", Options{TxCommand: "make {sendr} ${home}"}},
	} {
		test.options.Rate, test.options.Patience, test.options.Workload = 1, time.Second, Writes
		_, _, err := test.options.plan(Scenario{Roster: testnet.Roster{Powers: []int64{1}}, Steps: []string{test.step}})
		require.ErrorContains(t, err, want)
	}
}
