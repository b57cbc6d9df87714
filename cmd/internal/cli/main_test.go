package cli

import (
	"bufio"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/node"
)

// With this variable set, the test binary is the command.
const beOort = "TEST_BE_OORT"

func TestMain(m *testing.M) {
	if os.Getenv(beOort) != "" {
		Main()
		return
	}
	os.Exit(m.Run())
}

func oort(t *testing.T, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0], args...)
	cmd.Env = append(os.Environ(), beOort+"=1")
	return cmd
}

func succeeds(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	output, err := cmd.CombinedOutput()
	require.NoError(t, err, "%v: %s", cmd.Args, output)
	return strings.TrimSpace(string(output))
}

func fails(t *testing.T, cmd *exec.Cmd, cause string) {
	t.Helper()
	output, _ := cmd.CombinedOutput()
	require.Equal(t, 1, cmd.ProcessState.ExitCode(), "%s", output)
	require.Contains(t, string(output), cause)
}

func initHome(t *testing.T) (home, summary string) {
	home = t.TempDir()
	return home, succeeds(t, oort(t, "init", "--home", home, "--rpc.laddr", "tcp://127.0.0.1:0", "--set", "p2p.laddr=/ip4/127.0.0.1/tcp/0",
		"--log_format=json", "--consensus.create_empty_blocks_interval=20ms"))
}

type logLine struct {
	Level, Logger, Msg string
	Height             int64
}

// runUntil starts a node, lets it commit a height, and has SIGTERM stop it cleanly.
func runUntil(t *testing.T, start *exec.Cmd, height int64, meanwhile func()) (lines []logLine) {
	stderr, err := start.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, start.Start())
	for scanner := bufio.NewScanner(stderr); scanner.Scan(); {
		var line logLine
		require.NoError(t, json.Unmarshal(scanner.Bytes(), &line), scanner.Text())
		if lines = append(lines, line); line.Msg == "committed" && line.Height == height {
			meanwhile()
			require.NoError(t, start.Process.Signal(syscall.SIGTERM))
		}
	}
	require.NoError(t, start.Wait())
	return lines
}

func TestAHomeFromInitToReset(t *testing.T) {
	home, summary := initHome(t)
	require.Contains(t, summary, succeeds(t, oort(t, "show-node-id", "--home", home)))
	require.Equal(t, summary, succeeds(t, oort(t, "init", "--home", home)), "a second init changes nothing")
	var key struct{ Value string }
	require.NoError(t, json.Unmarshal([]byte(succeeds(t, oort(t, "show-validator", "--home", home))), &key))
	genesis, err := os.ReadFile(filepath.Join(home, "config/genesis.json"))
	require.NoError(t, err)
	require.Contains(t, string(genesis), key.Value)

	lines := runUntil(t, oort(t, "start", "--home", home), 3, func() {
		fails(t, oort(t, "start", "--home", home), "another node is running")
	})
	require.Equal(t, logLine{Level: "info", Logger: "node", Msg: "started"}, lines[0])
	for i, line := range lines[1:] {
		if line.Msg != "no block yet" { // the machine may be busy
			require.Equal(t, "committed", line.Msg, "line %d", i)
		}
	}
	last := lines[len(lines)-1].Height

	require.Contains(t, succeeds(t, oort(t, "rollback", "--home", home)), "Rolled back to height")
	runUntil(t, oort(t, "start", "--home", home), last+2, func() {})
	succeeds(t, oort(t, "unsafe-reset-all", "--home", home))
	lines = runUntil(t, oort(t, "start", "--home", home, "--log_level", "consensus:info,*:none"), 1, func() {})
	require.Equal(t, logLine{Level: "info", Logger: "consensus", Msg: "committed", Height: 1}, lines[0])
}

func TestFlagsOverrideVariablesWhichOverrideTheFile(t *testing.T) {
	home, _ := initHome(t)
	withVariables := func(args ...string) *exec.Cmd {
		cmd := oort(t, args...)
		cmd.Env = append(cmd.Env, "OORT_HOME="+home, "OORT_PROXY_APP=from-variable")
		return cmd
	}
	fails(t, withVariables("start"), `proxy_app is "from-variable"`)
	fails(t, withVariables("start", "--proxy_app", "from-flag"), `proxy_app is "from-flag"`)
}

func TestMistakesAreExplained(t *testing.T) {
	home, _ := initHome(t)
	fails(t, oort(t, "start", "--home", t.TempDir()), `run "oort init"`)
	fails(t, oort(t, "start", "--home", home, "--set", "acs.early_round=1"), "did you mean acs.early_rounds")
	fails(t, oort(t, "init", "--home", home, "--moniker", "new"), "init never changes a file")
	fails(t, oort(t, "init", "--home", t.TempDir(), "--key-type", "rsa"), "is not a key type")
	fails(t, oort(t, "rollback", "--home", home), "no earlier block")
}

func TestVersionAndCompletion(t *testing.T) {
	require.Equal(t, node.Version, succeeds(t, oort(t, "version")))
	require.Regexp(t, `commit \w+.*\nwire +\d+\ndata +\d+`, succeeds(t, oort(t, "version", "-v")))
	for _, group := range []string{"genesis", "debug", "testnet"} {
		fails(t, oort(t, group, "addvalidator"), `unknown command "addvalidator"`)
	}
	require.Contains(t, succeeds(t, oort(t, "completion", "bash")), "__start_oort")
	require.Contains(t, succeeds(t, oort(t, "__complete", "start", "--set", "")), "acs.early_rounds=")
}

type failure int

func (failure) Error() string   { return "failed" }
func (f failure) ExitCode() int { return int(f) }

func TestAnErrorMayNameTheExitStatus(t *testing.T) {
	require.Equal(t, 3, exitStatus(fmt.Errorf("wrapped: %w", failure(3))))
	require.Equal(t, 1, exitStatus(failure(0)), "a failure never exits with 0")
	require.Equal(t, 1, exitStatus(errors.New("plain")))
}
