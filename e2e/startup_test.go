package e2e

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/ports"
	"github.com/oortbft/oort/testnet"
)

// occupy listens on a loopback port until the test ends.
func occupy(t *testing.T) (port int) {
	listener, err := net.Listen("tcp4", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener.Addr().(*net.TCPAddr).Port
}

func loopback(port int) string { return fmt.Sprintf("tcp://127.0.0.1:%d", port) }

func TestUnmodifiedABCICLI(t *testing.T) {
	for _, transport := range []string{"socket", "grpc"} {
		t.Run(transport, func(t *testing.T) {
			var addresses []string
			for range 4 {
				address := loopback(ports.For(t))
				spawn(t, abciCLI(t), "kvstore", "--abci", transport, "--address", address, "--persist", t.TempDir())
				addresses = append(addresses, address)
			}
			c := up(t, "--app", strings.Join(addresses, ","), "--set", "abci="+transport)
			c.exchange(transport, 0, 1, 2, 3)
			c.do("restart 1")
			c.exchange("after a restart", 1, 2)
			c.do("check")
		})
	}
}

func TestBadStartsAreExplained(t *testing.T) {
	newHome := func(t *testing.T) (home string, start []string) {
		home = t.TempDir()
		oort(t, "init", "--home", home)
		return home, []string{"start", "--home", home, "--rpc.laddr", loopback(0), "--p2p.laddr", loopback(0)}
	}
	t.Run("busy port", func(t *testing.T) {
		_, start := newHome(t)
		port := occupy(t)
		oortFails(t, strconv.Itoa(port), append(start, "--rpc.laddr", loopback(port))...)
		oortFails(t, strconv.Itoa(port), append(start, "--p2p.laddr", loopback(port))...)
		oortFails(t, "--base-port", "testnet", "up", "--dir", t.TempDir(), "--base-port", strconv.Itoa(port))
	})
	t.Run("unreachable application", func(t *testing.T) {
		_, start := newHome(t)
		port := ports.For(t)
		p := spawn(t, oortBinary(t), append(start, "--proxy_app", loopback(port))...)
		eventually(t, "a word about the application", func(context.Context) bool {
			return strings.Contains(p.said(), strconv.Itoa(port)) && strings.Contains(p.said(), "application")
		})
		require.NotContains(t, p.said(), "goroutine ")
	})
	t.Run("damaged genesis", func(t *testing.T) {
		home, start := newHome(t)
		require.NoError(t, os.WriteFile(filepath.Join(home, "config/genesis.json"), []byte(`{"chain_id": `), 0o600))
		oortFails(t, "genesis.json", start...)
	})
	t.Run("testnet flags", func(t *testing.T) {
		dir := t.TempDir()
		for flags, words := range map[string]string{
			"-n 0":                    "between 1 and",
			"-n 3 --powers 1,1":       "--powers names 2",
			"--powers 1,0":            "at least 1",
			"--set acs.early_round=0": "acs.early_round",
			"--set p2p.pex=true":      "through its links",
			"--app " + loopback(1):    "each of the 4 nodes",
		} {
			oortFails(t, words, append([]string{"testnet", "up", "--dir", dir}, strings.Fields(flags)...)...)
		}
		oortFails(t, "no_such_app", "testnet", "up", "--dir", dir, "-n", "1", "--app", "no_such_app")
	})
}

func TestWrongGenesis(t *testing.T) {
	c := up(t)
	member := c.manifest().Nodes[3]
	c.do("kill 3")
	path := filepath.Join(member.Home, "config/genesis.json")
	require.NoError(t, os.WriteFile(path, []byte(strings.ReplaceAll(readFile(t, path), c.manifest().ChainID, "another-chain")), 0o600))
	oortFails(t, "genesis", c.verbArgs("restart 3")...)

	// With its data gone, only its peers can tell.
	oort(t, "unsafe-reset-all", "--home", member.Home)
	logged := len(readFile(t, member.Log))
	c.do("restart 3")
	eventually(t, "the refusal", func(context.Context) bool {
		return strings.Contains(readFile(t, member.Log)[logged:], c.manifest().ChainID)
	})
	c.exchange("undisturbed", 0, 1)
	require.Zero(t, c.height(3))
}

func TestHomesForRealHosts(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "homes")
	oortFails(t, "named twice", "testnet", "init", "--dir", dir, "a.example", "a.example:26656")
	oortFails(t, "not a host", "testnet", "init", "--dir", dir, "http://a.example")
	oort(t, "testnet", "init", "--dir", dir, fmt.Sprint("127.0.0.1:", ports.For(t)), fmt.Sprint("localhost:", ports.For(t)))
	oortFails(t, "already holds", "testnet", "init", "--dir", dir, "a.example")

	c := &cluster{t: t}
	for _, name := range []string{"node0", "node1"} {
		port := ports.For(t)
		p := spawn(t, oortBinary(t), "start", "--home", filepath.Join(dir, name), "--rpc.laddr", loopback(port),
			"--rpc.timeout_broadcast_tx_commit", patience.String())
		t.Cleanup(func() { t.Log(p.said()) })
		client, err := testnet.Node{RPC: fmt.Sprint("http://127.0.0.1:", port)}.Client()
		require.NoError(t, err)
		c.clients = append(c.clients, client)
	}
	eventually(t, "a block", func(ctx context.Context) bool {
		first, _ := c.clients[0].Height(ctx)
		second, _ := c.clients[1].Height(ctx)
		return first > 0 && second > 0
	})
	c.exchange("deployed", 0, 1)
}
