package e2e

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/ports"
)

func TestAnApplicationDoesNotOutliveTheNodeThatStartedIt(t *testing.T) {
	t.Parallel()
	home := t.TempDir()
	oort(t, "init", "--home", home, "--rpc.laddr", loopback(0), "--p2p.laddr", loopback(0))
	// Reading a FIFO ends when its last writer has exited.
	fifo := filepath.Join(t.TempDir(), "alive")
	require.NoError(t, syscall.Mkfifo(fifo, 0o600))
	command := fmt.Sprintf(`trap "" TERM; sleep 600 >"%s" & wait`, fifo)
	node := spawn(t, oortBinary(t), "start", "--home", home,
		"--proxy_app", loopback(ports.For(t)), "--app.command", command)
	alive, err := os.Open(fifo)
	require.NoError(t, err)
	defer alive.Close()

	require.NoError(t, node.cmd.Process.Kill())
	_ = alive.SetReadDeadline(time.Now().Add(time.Minute)) // not every system has one for a FIFO
	_, err = alive.Read(make([]byte, 1))
	require.ErrorIs(t, err, io.EOF)
}
