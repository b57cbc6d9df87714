package e2e

import (
	"context"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cometbft/cometbft/abci/example/kvstore"
	abciserver "github.com/cometbft/cometbft/abci/server"
	abci "github.com/cometbft/cometbft/abci/types"
	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/ports"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/chaos"
	"github.com/oortbft/oort/testnet/check"
)

// playChaos runs "oort chaos", and checks that its exit code and its reports agree.
func playChaos(t *testing.T, args ...string) (report chaos.Report) {
	t.Helper()
	dir := t.TempDir()
	t.Cleanup(func() { showLogsOnFailure(t, dir) })
	p := spawn(t, oortBinary(t), append([]string{"chaos", "--dir", dir}, args...)...)
	<-p.exited
	t.Cleanup(func() { t.Log("\n" + p.said()) }) // after the reason for any failure
	require.NoError(t, json.Unmarshal([]byte(readFile(t, filepath.Join(dir, "report.json"))), &report))
	require.Equal(t, map[bool]int{true: 0, false: 1}[report.Passed], p.wait())
	require.Equal(t, report.Passed, !strings.Contains(readFile(t, filepath.Join(dir, "junit.xml")), "<failure"))
	require.Equal(t, report.Passed, strings.Contains(readFile(t, filepath.Join(dir, "report.html")), ">Passed<"))
	require.Equal(t, report.Passed, report.Cause == "")
	require.Contains(t, p.said(), report.Cause+"\nReplay: "+report.Replay+"\n")
	return report
}

func fileWith(t *testing.T, name, text string) string {
	path := filepath.Join(t.TempDir(), name)
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

func verdicts(report chaos.Report) map[string]string {
	byName := map[string]string{}
	for _, result := range report.Checks {
		byName[result.Name] = result.Verdict()
	}
	return byName
}

func TestChaosPassesEveryCheck(t *testing.T) {
	report := playChaos(t, "--rate", "20", fileWith(t, "short.toml", `steps = [
		"wait 1s", "partition 0,1 2,3", "wait 1s", "heal", "wait 1s", "kill all", "restart 0,1,2", "wait 1s"]`))
	requireEveryCheck(t, report)
}

func requireEveryCheck(t *testing.T, report chaos.Report) {
	require.Len(t, report.Checks, 14)
	for name, verdict := range verdicts(report) {
		if name != chaos.SameAnswer && name != chaos.OwnCheck { // these are for a user's application
			require.Equal(t, "ok", verdict, name)
		}
	}
}

func TestChaosExplainsBadInput(t *testing.T) {
	for words, args := range map[string][]string{
		"rolling-restart":         {"no-such-scenario"},
		"scenario.toml: step 2":   {scenarioOf(t, `"kill 1", "pause 1"`)},
		"unknown flag":            {"halves", "--patients", "1s"},
		"no placeholder {adr}":    {"halves", "--app-cmd", "app {adr}"},
		"no built-in application": {"halves", "--app", "kvstor"},
		"nodes cannot run":        {"halves", "--binary", "./no-such-program"},
		"printed nothing":         {"kill-all", "-n", "1", "--txs-cmd", "true"},
	} {
		p := spawn(t, oortBinary(t), append([]string{"chaos", "--dir", t.TempDir()}, args...)...)
		require.Equal(t, 2, p.wait(), p.said())
		require.Contains(t, p.said(), words)
	}
}

func TestCheckerFindsAFork(t *testing.T) {
	// Twins of two validators in four give each side a quorum.
	report := playChaos(t, "--rate", "20", "--patience", "2s", fileWith(t, "fork.toml", `
		twins = [0, 1]
		setup = ["partition 0,1,2 3,4,5"]
		steps = ["wait 2s"]`))
	require.Equal(t, "FAILED", verdicts(report)[check.OneBlock])
}

// A fickleApp gives an application hash of its own once it has seen a transaction.
type fickleApp struct{ *kvstore.Application }

func (a fickleApp) FinalizeBlock(ctx context.Context,
	request *abci.RequestFinalizeBlock) (*abci.ResponseFinalizeBlock, error) {
	response, err := a.Application.FinalizeBlock(ctx, request)
	if err == nil && len(request.Txs) > 0 {
		response.AppHash = []byte(time.Now().String())
	}
	return response, err
}

func TestCheckerFindsAnApplicationThatIsNotDeterministic(t *testing.T) {
	var addresses []string
	for node := range 4 {
		var app abci.Application = kvstore.NewInMemoryApplication()
		if node == 2 {
			app = fickleApp{kvstore.NewInMemoryApplication()}
		}
		addresses = append(addresses, loopback(ports.For(t)))
		server := abciserver.NewSocketServer(addresses[node], app)
		require.NoError(t, server.Start())
		t.Cleanup(func() { _ = server.Stop() })
	}
	report := playChaos(t, "--rate", "20", "--patience", "5s", "--app", strings.Join(addresses, ","),
		"--txs", fileWith(t, "txs.txt", "0x613d62\nown{n}=value\n"), fileWith(t, "calm.toml",
			`steps = ["wait 1s", "wait 1s"]`))
	require.Equal(t, "FAILED", verdicts(report)[check.EqualApps])
	require.Equal(t, "FAILED", verdicts(report)[chaos.Healthy])
	require.Equal(t, "ok", verdicts(report)[check.OneBlock])
}

func TestCheckerFindsALostWrite(t *testing.T) {
	options := chaos.Options{
		Dir: t.TempDir(), Binary: oortBinary(t), Workload: chaos.ReadsAndWrites, Rate: 50, Patience: patience,
	}
	options.PhaseEnded = func(phase chaos.Phase) {
		if phase.Outlook == chaos.MustStall {
			oort(t, "unsafe-reset-all", "--home", filepath.Join(options.Dir, "node0"))
		}
	}
	report, err := chaos.Run(t.Context(), chaos.Scenario{
		Roster: testnet.Roster{Powers: testnet.EqualPowers(1)},
		Steps:  []string{"wait 1s", "kill 0", "wait 0s", "restart 0", "wait 1s"},
	}, options)
	require.NoError(t, err)
	require.Equal(t, "FAILED", verdicts(*report)[check.NothingLost])
	require.Equal(t, "FAILED", verdicts(*report)[check.Linearizable])
}

func TestAnIdleChainOwesNoBlocks(t *testing.T) {
	report := playChaos(t, "-n", "1", "--set", "consensus.create_empty_blocks=false",
		"--txs", fileWith(t, "txs.txt", "a=1\nb=2\n"), scenarioOf(t, `"wait 1s", "wait 1s"`))
	require.NoError(t, report.Checks.Err())
	require.Equal(t, chaos.NotJudged, report.Phases[1].Outlook)
}
