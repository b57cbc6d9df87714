package enginesim

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

// A failure names its seed, which `oort sim --seed` replays.
func TestRandomFaults(t *testing.T) {
	runs := 300
	if testing.Short() {
		runs = 30
	}
	stats, err := Soak(t.Context(), 1, runs, nil)
	require.NoError(t, err)
	t.Logf("%+v", stats)
	for name, count := range map[string]int{
		"a leader": stats.QuickRound, "many rounds": stats.PastRoundOne, "lost logs": stats.LostLogs,
		"early rounds": stats.EarlyRound, "the main protocol": stats.MainProtocol, "fetching": stats.Fetched,
		"crashes": stats.Crashes, "disk failures": stats.DiskFailures, "evidence": stats.Evidence,
		"accusations": stats.Accusations, "dropped liars": stats.Drops,
	} {
		require.Positive(t, count, "the runs never came to %s", name)
	}
}

func TestASeedReplaysItsRun(t *testing.T) {
	for seed := range uint64(8) {
		var first, second bytes.Buffer
		_, err := Run(seed, &first)
		require.NoError(t, err)
		_, err = Run(seed, &second)
		require.NoError(t, err)
		require.Contains(t, first.String(), "committed")
		require.Equal(t, first.String(), second.String(), "seed %d", seed)
	}
}
