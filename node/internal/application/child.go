package application

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"syscall"
	"time"

	"github.com/oortbft/oort/node/internal/rpc"
)

const (
	// childWait is how long a child has to start listening. A real chain loads its state for minutes, and a
	// child that fails says so by exiting.
	childWait = time.Hour
	// childGrace is how long it has to stop after SIGTERM.
	childGrace = 30 * time.Second
)

// A child is an application in a process group of its own. The group also holds a shell that kills it all
// once a pipe from this process closes, which the kernel does however this process ends.
type child struct {
	watchdog *exec.Cmd
	lifeline io.Closer
	// ended is closed when the command has exited, with err, and gone when its descendants have too.
	ended, gone chan struct{}
	err         error
}

func startChild(command string) (_ *child, err error) {
	c := &child{ended: make(chan struct{}), gone: make(chan struct{})}
	c.watchdog = exec.Command("/bin/sh", "-c", `trap "" TERM INT HUP; echo; read -r _; kill -s KILL 0`)
	c.watchdog.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	c.lifeline, err = c.watchdog.StdinPipe()
	if err != nil {
		return nil, err
	}
	ready, err := c.watchdog.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := c.watchdog.Start(); err != nil {
		return nil, err
	}
	_, err = ready.Read(make([]byte, 1))
	if err == nil {
		err = c.run(command)
	}
	if err != nil {
		c.kill()
		return nil, err
	}
	return c, nil
}

func (c *child) run(command string) error {
	// Every descendant inherits one end of this pipe, so the other tells when the last has exited.
	living, inherited, err := os.Pipe()
	if err != nil {
		return err
	}
	defer inherited.Close()
	cmd := exec.Command("/bin/sh", "-c", command)
	cmd.Stdout, cmd.Stderr, cmd.ExtraFiles = os.Stdout, os.Stderr, []*os.File{inherited}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: c.watchdog.Process.Pid}
	if err := cmd.Start(); err != nil {
		return errors.Join(err, living.Close())
	}
	go func() {
		c.err = cmp.Or(cmd.Wait(), errors.New("exit status 0"))
		close(c.ended)
		_, _ = io.Copy(io.Discard, living)
		_ = living.Close()
		close(c.gone)
	}()
	return nil
}

func (c *child) stop() error {
	_ = syscall.Kill(-c.watchdog.Process.Pid, syscall.SIGTERM) // the watchdog keeps the group's ID in use
	select {
	case <-c.gone:
	case <-time.After(childGrace):
	}
	c.kill()
	return nil
}

func (c *child) kill() {
	_ = c.lifeline.Close()
	_ = c.watchdog.Wait() // it is killed with the rest
}

// runChild first makes sure that it is the child that will answer.
func (a *Conns) runChild(ctx context.Context) error {
	config := a.parts.Config
	if !goesDown(config.ProxyApp, min(Wait, 5*time.Second)) {
		return fmt.Errorf("app.command is set, but something already listens at %s: stop it, or empty app.command",
			config.ProxyApp)
	}
	rpc.ClearDeadSockets([]string{config.ProxyApp})
	child, err := startChild(config.App.Command)
	if err != nil {
		return fmt.Errorf("app.command: %w", err)
	}
	a.isFresh = true
	a.onClose(child.stop)
	go func() {
		select {
		case <-child.ended:
			a.parts.Fail(fmt.Errorf("the application of app.command has ended (%w): see its log", child.err))
		case <-ctx.Done():
		}
	}()
	return nil
}
