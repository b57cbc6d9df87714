package e2e

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// patience is generous because these tests share the machine. None of them is about speed.
const patience = 2 * time.Minute

var binDir string

func TestMain(m *testing.M) {
	var err error
	if binDir, err = os.MkdirTemp("", "oort-e2e-"); err != nil {
		panic(err)
	}
	defer os.RemoveAll(binDir)
	m.Run()
}

// builder builds a program when a test first needs it.
func builder(name, pkg string) func(testing.TB) string {
	build := sync.OnceValue(func() error {
		// Listing the command's files makes go test notice when one changes.
		_, _ = os.ReadDir("../cmd/internal/cli")
		output, err := exec.Command("go", "build", "-ldflags=-w", "-o", filepath.Join(binDir, name), pkg).CombinedOutput()
		if err != nil {
			return fmt.Errorf("%w: %s", err, output)
		}
		return nil
	})
	return func(t testing.TB) string {
		require.NoError(t, build())
		return filepath.Join(binDir, name)
	}
}

var (
	oortBinary = builder("oort", "../cmd/oort")
	abciCLI    = builder("abci-cli", "github.com/cometbft/cometbft/abci/cmd/abci-cli")
)

// A program is a process that a test started, and ends when the test does.
type program struct {
	cmd    *exec.Cmd
	exited chan struct{}

	mu     sync.Mutex
	output bytes.Buffer
}

func spawn(t *testing.T, binary string, args ...string) *program {
	p := &program{cmd: exec.Command(binary, args...), exited: make(chan struct{})}
	p.start(t)
	return p
}

func (p *program) start(t *testing.T) {
	p.cmd.Stdout, p.cmd.Stderr = p, p
	require.NoError(t, p.cmd.Start())
	go func() {
		_ = p.cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() { p.stop(syscall.SIGTERM) })
}

func (p *program) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(data)
}

func (p *program) said() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

func (p *program) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// stop returns the exit code.
func (p *program) stop(signal syscall.Signal) int {
	_ = p.cmd.Process.Signal(signal)
	return p.wait()
}

func (p *program) wait() int {
	defer time.AfterFunc(patience, func() { _ = p.cmd.Process.Kill() }).Stop()
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}

// oort runs a command that must succeed, and returns its output.
func oort(t *testing.T, args ...string) string {
	t.Helper()
	p := spawn(t, oortBinary(t), args...)
	require.Zero(t, p.wait(), "oort %v:\n%s", args, p.said())
	return p.said()
}

// oortFails runs a command that must fail cleanly and say so in the given words.
func oortFails(t *testing.T, words string, args ...string) {
	t.Helper()
	p := spawn(t, oortBinary(t), args...)
	require.Equal(t, 1, p.wait(), "oort %v:\n%s", args, p.said())
	require.Contains(t, p.said(), words)
	require.NotContains(t, p.said(), "goroutine ")
}

func eventually(t testing.TB, what string, holds func(context.Context) bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for !holds(ctx) {
		require.NoError(t, ctx.Err(), "waiting for %s", what)
		time.Sleep(25 * time.Millisecond)
	}
}
