package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/testnet"
)

// A cluster is an "oort testnet up", used as a script would use it.
type cluster struct {
	t          *testing.T
	dir        string
	supervisor *program
	clients    []*testnet.Client
}

func up(t *testing.T, args ...string) *cluster {
	c := &cluster{t: t, dir: filepath.Join(t.TempDir(), "net")}
	t.Cleanup(func() { showLogsOnFailure(t, c.dir) })
	c.up(args...)
	return c
}

func (c *cluster) up(args ...string) {
	c.t.Helper()
	args = append([]string{"testnet", "up", "--dir", c.dir, "--set",
		"rpc.timeout_broadcast_tx_commit=" + patience.String()}, args...)
	c.supervisor = spawn(c.t, oortBinary(c.t), args...)
	eventually(c.t, "the testnet", func(context.Context) bool {
		require.True(c.t, c.supervisor.running(), c.supervisor.said())
		return strings.Contains(c.supervisor.said(), "Ctrl-C stops")
	})
	c.clients = nil
	for _, member := range c.manifest().Nodes {
		client, err := member.Client()
		require.NoError(c.t, err)
		c.clients = append(c.clients, client)
	}
}

// showLogsOnFailure keeps the logs whole in a folder, and prints only their last lines, so that the reason
// for the failure stays in sight.
func showLogsOnFailure(t *testing.T, dir string) {
	logs, _ := filepath.Glob(filepath.Join(dir, "*.log"))
	if !t.Failed() || len(logs) == 0 {
		return
	}
	kept, err := os.MkdirTemp("", "oort-failed-") //nolint:usetesting // it must outlast the test
	require.NoError(t, err)
	summary := "the logs are kept in " + kept
	for _, path := range logs {
		text := readFile(t, path)
		require.NoError(t, os.WriteFile(filepath.Join(kept, filepath.Base(path)), []byte(text), 0o600))
		lines := strings.Split(strings.TrimSpace(text), "\n")
		for _, line := range lines[max(0, len(lines)-2):] {
			summary += fmt.Sprintf("\n%s: %.300s", filepath.Base(path), line)
		}
	}
	t.Log(summary)
}

func (c *cluster) manifest() testnet.Manifest { return manifestIn(c.t, c.dir) }

func manifestIn(t testing.TB, dir string) (manifest testnet.Manifest) {
	require.NoError(t, json.Unmarshal([]byte(readFile(t, filepath.Join(dir, "testnet.json"))), &manifest))
	return manifest
}

func readFile(t testing.TB, path string) string {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	return string(text)
}

func (c *cluster) get(url string) string {
	response, err := http.Get(url)
	require.NoError(c.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	require.NoError(c.t, err)
	return string(body)
}

func (c *cluster) verbArgs(verb string) []string {
	return append(append([]string{"testnet"}, strings.Fields(verb)...), "--dir", c.dir)
}

// do runs one of the testnet verbs.
func (c *cluster) do(verb string) string {
	c.t.Helper()
	return oort(c.t, c.verbArgs(verb)...)
}

// write commits key=value through a node, and returns the height.
func (c *cluster) write(node int, key, value string) int64 {
	c.t.Helper()
	result, err := c.clients[node].BroadcastTxCommit(c.t.Context(), []byte(key+"="+value))
	require.NoError(c.t, err)
	require.True(c.t, result.CheckTx.IsOK() && result.TxResult.IsOK(), "%+v", result)
	return result.Height
}

func (c *cluster) expect(node int, key, value string) {
	c.t.Helper()
	eventually(c.t, fmt.Sprintf("%s=%s on node%d", key, value, node), func(ctx context.Context) bool {
		result, err := c.clients[node].ABCIQuery(ctx, "", []byte(key))
		return err == nil && string(result.Response.Value) == value
	})
}

// exchange writes through each of the nodes, and reads each write from the next.
func (c *cluster) exchange(value string, nodes ...int) {
	c.t.Helper()
	for i, node := range nodes {
		key := fmt.Sprintf("from%d", node)
		c.write(node, key, value)
		c.expect(nodes[(i+1)%len(nodes)], key, value)
	}
}

func (c *cluster) height(node int) int64 {
	height, err := c.clients[node].Height(c.t.Context())
	require.NoError(c.t, err)
	return height
}
