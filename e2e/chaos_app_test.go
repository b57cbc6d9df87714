package e2e

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/chaos"
)

var plantedBinary = builder("planted", "./planted")

// plantedWith is the command that starts the application of ./planted with a bug.
func plantedWith(t *testing.T, bug string) string {
	return fmt.Sprintf("%s -bug=%s -listen {addr} -dir {dir}", testnet.ShellQuote(plantedBinary(t)), bug)
}

func scenarioOf(t *testing.T, steps string) string {
	return fileWith(t, "scenario.toml", "steps = ["+steps+"]")
}

func violations(report chaos.Report, name string) string {
	for _, result := range report.Checks {
		if result.Name == name {
			return fmt.Sprint(result.Violations)
		}
	}
	return ""
}

func TestAChainThatHaltsInAWaitFails(t *testing.T) {
	report := playChaos(t, "-n", "1", "--patience", "2s", "--app-cmd", plantedWith(t, "halt"), scenarioOf(t, `"wait 1m"`))
	require.Contains(t, violations(report, chaos.Progress), "did not come")
	require.Contains(t, violations(report, chaos.StillLive), "not confirmed")
	require.Equal(t, "ok", verdicts(report)[chaos.LoadTaken])
}

func TestALoadWithNoSuccessFailsAndSaysWhy(t *testing.T) {
	report := playChaos(t, "-n", "1", "--app-cmd", plantedWith(t, "fail"), "--check-cmd", "echo asked {rpc}; exit 3",
		scenarioOf(t, `"wait 1s"`))
	require.EqualError(t, report.Checks.Err(), "violated: the load was committed; your own check")
	require.Contains(t, violations(report, chaos.LoadTaken), "failed in a block with code 5: insufficient funds")
	require.Contains(t, violations(report, chaos.OwnCheck), "asked http://127.0.0.1:")
}

func TestAnApplicationThatEndsByItselfHasCrashed(t *testing.T) {
	// The shell ends once there is a block, and takes the application with it.
	command := plantedWith(t, "") + " & until [ -e {home}/../testnet.json ]; do sleep 0.1; done; sleep 1; echo " +
		"'panic: planted'; exit 2"
	report := playChaos(t, "-n", "1", "--app-cmd", command, scenarioOf(t, `"wait 1m"`))
	require.Contains(t, violations(report, chaos.NoCrash), "the application of node0 stopped (exit status 2)")
	require.EqualError(t, report.Checks.Err(), "violated: "+chaos.NoCrash)
	require.Contains(t, report.FirstErrors, chaos.Quote{Log: "node0-app.log", Line: "panic: planted"})
}

func TestOwnApplicationWithOrderedSendersSurvivesItsFaults(t *testing.T) {
	report := playChaos(t, "--rate", "20", "--app-cmd", plantedWith(t, "sequence"),
		"--genesis-cmd", `sed 's/"testnet-[a-z0-9]*"/"mine"/'`, "--app-state", fileWith(t, "state.json", `{"Count": 7000}`),
		"--senders", "3", "--txs-cmd", `i=0; while :; do echo s{sender}=$i; i=$((i+1)); done`,
		"--check-cmd", `[ {chain_id} = mine ] && grep -q '"Count":7...,' "$(dirname {manifest})/node1/app/state.json"`,
		scenarioOf(t, `"slow-app 5ms 0", "kill-app 1", "wait 1s", "restart 1", "pause-app 2", "wait 1s", `+
			`"kill 3", "wait 0s"`))
	require.NoError(t, report.Checks.Err())
	require.Equal(t, "ok", verdicts(report)[chaos.SameAnswer])
	require.Greater(t, report.Tallies[0].Count, 3)
	require.Equal(t, "succeeded", report.Tallies[0].Result)
}

func TestDetachAndDown(t *testing.T) {
	c := &cluster{t: t, dir: filepath.Join(t.TempDir(), "my net")}
	t.Cleanup(func() { c.do("down") })
	oortFails(t, `no built-in application "kvstor"`, c.verbArgs("up --detach --app kvstor")...)
	require.Contains(t, oort(t, append(c.verbArgs("up --detach -n 1"), "--app-cmd",
		"echo started; "+plantedWith(t, "")+"; echo stopped")...), "runs in the background")
	running := c.manifest().Nodes[0]
	require.Equal(t, testnet.Running, running.Condition.App)
	oortFails(t, "already running", c.verbArgs("up --detach")...)
	oortFails(t, "up --all-faults", c.verbArgs("clock-ahead 1s 0")...)
	oortFails(t, "did you mean partition", c.verbArgs("partiton 0 1")...)
	c.do("slow-app 1ms 0")
	require.Contains(t, c.do("status"), "running, app +1ms")

	c.do("restart 0")
	require.Regexp(t, "(?s)^started\n.*stopped\nstarted\n$", readFile(t, running.AppLog),
		"an application stops cleanly, and restarts with its node")

	running = c.manifest().Nodes[0]
	require.Empty(t, c.do("down"))
	awaitGone(t, running)
	require.Contains(t, c.do("down"), "No testnet is running")
}
