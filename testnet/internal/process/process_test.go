package process

import (
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

func script(t *testing.T, text string) Program {
	return Program{Name: "it", Log: filepath.Join(t.TempDir(), "log"), Args: []string{Shell, "-c", text}}
}

func TestAnEndThatNobodyAskedForIsACrash(t *testing.T) {
	program := script(t, "echo last words; exit 3")
	require.NoError(t, os.WriteFile(program.Log, []byte("an earlier run\n"), 0o600))
	p, err := Start(program)
	require.NoError(t, err)
	<-p.Exited()
	End(syscall.SIGTERM, p)
	require.EqualError(t, p.Crash(), "it stopped (exit status 3). The end of "+program.Log+":\n  last words")
}

func TestAPausedProcessCanBeEnded(t *testing.T) {
	p, err := Start(script(t, "sleep 600"))
	require.NoError(t, err)
	require.NoError(t, p.SetPaused(true))
	require.Equal(t, Paused, p.State())
	require.NotZero(t, p.PID())

	End(syscall.SIGTERM, p, nil)
	require.Equal(t, Killed, p.State())
	require.Zero(t, p.PID())
	require.NoError(t, p.Crash())
}

func TestAGroupEndsWhenItsOwnerDoes(t *testing.T) {
	group, err := NewGroup()
	require.NoError(t, err)
	defer group.Close()
	member := exec.Command("sleep", "600")
	group.Add(member)
	require.NoError(t, member.Start())
	require.NoError(t, group.pipe.Close()) // as the kernel does for a process that is killed
	require.EqualError(t, member.Wait(), "signal: killed")
}
