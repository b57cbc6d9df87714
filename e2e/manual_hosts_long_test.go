//go:build long

package e2e

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/ports"
	"github.com/oortbft/oort/testnet"
)

const nobody = 65534

var (
	cometBFT   = builder("cometbft", "github.com/cometbft/cometbft/cmd/cometbft")
	shellBlock = regexp.MustCompile("(?s)```sh\n(.*?)```")
)

// manual returns the shell blocks of docs/operating.md, by the heading that they are under.
func manual(t *testing.T) map[string][]string {
	blocks := map[string][]string{}
	for section := range strings.SplitSeq(readFile(t, "../docs/operating.md"), "\n## ") {
		heading, _, _ := strings.Cut(section, "\n")
		for _, match := range shellBlock.FindAllStringSubmatch(section, -1) {
			blocks[heading] = append(blocks[heading], match[1])
		}
	}
	return blocks
}

// A host is an ordinary user's home directory and a loopback address of its own.
type host struct {
	t       *testing.T
	dir, ip string
	env     []string
	client  *testnet.Client
}

func newHosts(t *testing.T, count int) (hosts []*host) {
	oortBinary(t)
	require.NoError(t, os.Chmod(binDir, 0o755))
	// The manual's ports are fixed, so a reserved one makes the addresses this test's own.
	own := ports.For(t)
	for i := range count {
		dir, err := os.MkdirTemp("", "oort-host-") //nolint:usetesting // another user cannot enter the test's own folder
		require.NoError(t, err)
		t.Cleanup(func() { _ = os.RemoveAll(dir) })
		if os.Getuid() == 0 {
			require.NoError(t, os.Chown(dir, nobody, nobody))
		}
		h := &host{t: t, dir: dir, ip: fmt.Sprintf("127.%d.%d.%d", own>>8, own&0xff, i+1)}
		rpc := h.ip + ":30657"
		// Both engines read the last variable. It keeps the hosts' RPC ports apart.
		h.env = []string{"HOME=" + dir, "PATH=" + binDir + ":" + os.Getenv("PATH"), "IP=" + h.ip, "RPC=" + rpc, "CMT_RPC_LADDR=tcp://" + rpc,
			"CMT_RPC_TIMEOUT_BROADCAST_TX_COMMIT=" + patience.String()}
		h.client, err = testnet.Node{RPC: "http://" + rpc}.Client()
		require.NoError(t, err)
		hosts = append(hosts, h)
	}
	return hosts
}

// start runs a script until it ends, or until stop does what Ctrl-C would.
func (h *host) start(script string) (shell *program, stop func()) {
	shell = &program{cmd: exec.Command("bash", "-euo", "pipefail", "-c", script), exited: make(chan struct{})}
	shell.cmd.Dir, shell.cmd.Env, shell.cmd.SysProcAttr = h.dir, h.env, &syscall.SysProcAttr{Setpgid: true}
	if os.Getuid() == 0 {
		shell.cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	shell.start(h.t)
	stop = func() {
		if shell.running() {
			_ = syscall.Kill(-shell.cmd.Process.Pid, syscall.SIGINT)
			shell.wait()
		}
	}
	h.t.Cleanup(func() {
		if stop(); h.t.Failed() {
			said := shell.said()
			h.t.Logf("%s ran\n%s\nwhich ended with\n%s", h.ip, script, said[max(0, len(said)-1500):])
		}
	})
	return shell, stop
}

func (h *host) run(script string) string {
	h.t.Helper()
	shell, _ := h.start(script)
	require.Zero(h.t, shell.wait())
	return shell.said()
}

func (h *host) read(name string) string { return readFile(h.t, filepath.Join(h.dir, name)) }

func (h *host) write(name, content string) {
	path := filepath.Join(h.dir, name)
	require.NoError(h.t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(h.t, os.WriteFile(path, []byte(content), 0o644))
}

func (h *host) waitForHeight(height int64) {
	h.t.Helper()
	eventually(h.t, fmt.Sprintf("block %d on %s", height, h.ip), func(ctx context.Context) bool {
		status, err := h.client.Status(ctx)
		return err == nil && status.SyncInfo.LatestBlockHeight >= height && !status.SyncInfo.CatchingUp
	})
}

func (h *host) commit(tx string) int64 {
	h.t.Helper()
	result, err := h.client.BroadcastTxCommit(h.t.Context(), []byte(tx))
	require.NoError(h.t, err)
	require.True(h.t, result.CheckTx.IsOK() && result.TxResult.IsOK(), "%+v", result)
	return result.Height
}

// startAll runs a script that starts a node on each host, and waits for a block.
func startAll(hosts []*host, script string, height int64) (stops []func()) {
	for _, h := range hosts {
		_, stop := h.start(script)
		stops = append(stops, stop)
	}
	for _, h := range hosts {
		h.waitForHeight(height)
	}
	return stops
}

func stopAll(stops []func()) {
	for _, stop := range stops {
		stop()
	}
}

// sharePeers puts every address.txt of from in the peers.txt of each of to.
func sharePeers(from, to []*host) {
	peers := ""
	for _, h := range from {
		peers += h.read("address.txt")
	}
	for _, h := range to {
		h.write("peers.txt", peers)
	}
}
