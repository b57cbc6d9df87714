package process

import (
	"fmt"
	"io"
	"os/exec"
	"syscall"
)

// Shell runs users' commands, and leads each Group.
const Shell = "/bin/sh"

// A Group holds processes that must not outlive this one, however it ends. Its leader is a shell that
// waits for a pipe from this process to close, and then kills the group.
type Group struct {
	leader *exec.Cmd
	pipe   io.Closer
}

// NewGroup starts the leader.
func NewGroup() (*Group, error) {
	// A group that is orphaned while a member is paused gets SIGHUP, which the leader must outlast.
	leader := exec.Command(Shell, "-c", "trap '' HUP INT TERM; read -r _; kill -KILL 0")
	leader.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	pipe, err := leader.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := leader.Start(); err != nil {
		return nil, fmt.Errorf("starting the shell that cleans up after the testnet: %w", err)
	}
	return &Group{leader: leader, pipe: pipe}, nil
}

// Add makes a command that has not started a member.
func (g *Group) Add(cmd *exec.Cmd) {
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.leader.Process.Pid}
}

// Signal reaches every member.
func (g *Group) Signal(signal syscall.Signal) error {
	return syscall.Kill(-g.leader.Process.Pid, signal)
}

// Close kills every member.
func (g *Group) Close() {
	_ = g.Signal(syscall.SIGKILL) // a paused leader would never read its pipe
	_ = g.pipe.Close()
	_ = g.leader.Wait()
}
