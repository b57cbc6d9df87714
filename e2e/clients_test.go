package e2e

import (
	"context"
	"fmt"
	"net"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/ports"
)

func withFileLimit(t *testing.T, files int, args ...string) *program {
	return spawn(t, "sh", append([]string{"-c", fmt.Sprintf(`ulimit -n %d && exec "$@"`, files), "sh", oortBinary(t)}, args...)...)
}

func TestClientsAndStrangersCannotTakeTheSignersFiles(t *testing.T) {
	home := t.TempDir()
	forPeers, open := ports.For(t), []int{ports.For(t), ports.For(t), ports.For(t)}
	oort(t, "init", "--home", home, "--rpc.laddr", loopback(open[0]), "--p2p.laddr", loopback(forPeers), "--rpc.max_open_connections", "0",
		"--rpc.pprof_laddr", loopback(open[1]), "--instrumentation.prometheus", "--instrumentation.prometheus_listen_addr", loopback(open[2]),
		"--consensus.create_empty_blocks_interval", "10ms")
	tooFew := withFileLimit(t, 100, "start", "--home", home)
	require.Equal(t, 1, tooFew.wait())
	require.Contains(t, tooFew.said(), "ulimit -n")

	validator := withFileLimit(t, 128, "start", "--home", home)
	waitForBlocks := func(count int) {
		wanted := strings.Count(validator.said(), "committed") + count
		eventually(t, "blocks", func(context.Context) bool {
			require.True(t, validator.running(), validator.said())
			return strings.Count(validator.said(), "committed") >= wanted
		})
	}
	waitForBlocks(1)
	for _, port := range open {
		for range 120 { // within the smallest usual backlog of a listener
			conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
			require.NoError(t, err)
			defer conn.Close()
			_, err = fmt.Fprint(conn, "GET /status HTTP/1.1\r\nHost: oort\r\n\r\n")
			require.NoError(t, err)
		}
	}
	for range 120 {
		conn, err := net.Dial("tcp", ports.Address(forPeers))
		require.NoError(t, err)
		defer conn.Close()
	}
	waitForBlocks(30)
	require.NotContains(t, validator.said(), "too many open files")
}
