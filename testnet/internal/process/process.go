// Package process starts, pauses and ends programs, and tells a crash from an end that was asked for.
// None of them outlives this process.
package process

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
)

// stopGrace is how long a process has to act on SIGTERM before it is killed.
const stopGrace = 10 * time.Second

// A State tells whether a process runs.
type State string

// The states.
const (
	Running State = "running"
	Paused  State = "paused"
	Killed  State = "killed"
	Crashed State = "crashed" // ended without being told to
)

// Alive says whether there is a process.
func (s State) Alive() bool { return s == Running || s == Paused }

// A Program is what to start.
type Program struct {
	// Name is what errors call it, and Log the file that its output is added to.
	Name, Log string
	Args, Env []string
	// Group is shared with others. Without one it gets its own, so that signals reach its children too.
	Group *Group
	// Start, if set, takes the place of exec.Cmd's.
	Start func(*exec.Cmd) error
}

// A Process is one run of a Program. A nil one never started, and counts as killed.
type Process struct {
	name, logPath string
	logStart      int64
	cmd           *exec.Cmd
	ownGroup      *Group // nil in a shared one

	paused, endExpected atomic.Bool
	exited              chan struct{}
}

// Start returns once the process exists.
func Start(program Program) (*Process, error) {
	p := &Process{name: program.Name, logPath: program.Log, exited: make(chan struct{})}
	p.cmd = exec.Command(program.Args[0], program.Args[1:]...)
	p.cmd.Env = program.Env
	if program.Group == nil {
		group, err := NewGroup()
		if err != nil {
			return nil, err
		}
		p.ownGroup, program.Group = group, group
	}
	program.Group.Add(p.cmd)
	if program.Start == nil {
		program.Start = (*exec.Cmd).Start
	}
	if err := p.start(program.Start); err != nil {
		if p.ownGroup != nil {
			p.ownGroup.Close()
		}
		return nil, fmt.Errorf("starting %s: %w", p.name, err)
	}
	return p, nil
}

func (p *Process) start(start func(*exec.Cmd) error) error {
	log, err := os.OpenFile(p.logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	p.logStart, err = log.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	// The process and its children hold this pipe, so it closes once all have let go of their files and ports.
	allGone, inherited, err := os.Pipe()
	if err != nil {
		return err
	}
	defer inherited.Close()
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.ExtraFiles = log, log, []*os.File{inherited}
	if err := start(p.cmd); err != nil {
		return errors.Join(err, allGone.Close())
	}
	go p.wait(allGone)
	return nil
}

func (p *Process) wait(allGone *os.File) {
	defer allGone.Close()
	_ = p.cmd.Wait()
	if p.ownGroup != nil {
		p.ownGroup.Close()
		_ = allGone.SetReadDeadline(time.Now().Add(stopGrace))
		_, _ = io.Copy(io.Discard, allGone)
	}
	close(p.exited)
}

// Exited is closed once the process has ended.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// PID is zero unless the process is alive.
func (p *Process) PID() int {
	if !p.State().Alive() {
		return 0
	}
	return p.cmd.Process.Pid
}

// State is that of the moment.
func (p *Process) State() State {
	if p == nil {
		return Killed
	}
	select {
	case <-p.exited:
		if p.endExpected.Load() {
			return Killed
		}
		return Crashed
	default:
		if p.paused.Load() {
			return Paused
		}
		return Running
	}
}

// SetPaused freezes the process, or lets it go on.
func (p *Process) SetPaused(paused bool) error {
	p.paused.Store(paused)
	if paused {
		return p.signal(syscall.SIGSTOP)
	}
	return p.signal(syscall.SIGCONT)
}

func (p *Process) signal(signal syscall.Signal) error {
	if p.ownGroup != nil {
		return p.ownGroup.Signal(signal)
	}
	return p.cmd.Process.Signal(signal)
}

// ExpectEnd makes the end of a process that is still alive no crash.
func (p *Process) ExpectEnd() {
	if p.State().Alive() {
		p.endExpected.Store(true)
	}
}

func (p *Process) signalEnd(signal syscall.Signal) {
	if p.State().Alive() {
		_ = p.signal(signal)
		_ = p.signal(syscall.SIGCONT)
	}
}

// End signals every process before it waits for any, so that they end together.
func End(signal syscall.Signal, processes ...*Process) {
	for _, p := range processes {
		p.ExpectEnd() // one may end because another has
	}
	for _, p := range processes {
		p.signalEnd(signal)
	}
	deadline := time.Now().Add(stopGrace)
	for _, p := range processes {
		if p == nil {
			continue
		}
		select {
		case <-p.exited:
		case <-time.After(time.Until(deadline)):
			p.signalEnd(syscall.SIGKILL)
			<-p.exited
		}
	}
}

// Crash describes the end of a process that has crashed, and is otherwise nil.
func (p *Process) Crash() error {
	if p.State() != Crashed {
		return nil
	}
	return fmt.Errorf("%s stopped (%s). %s", p.name, p.cmd.ProcessState, p.LogTail(6))
}

// LogTail names the log, and quotes the last lines of this run.
func (p *Process) LogTail(count int) string {
	lines, err := p.lastLines()
	if err != nil {
		return err.Error()
	}
	return fmt.Sprintf("The end of %s:\n  %s", p.logPath, strings.Join(lines[max(0, len(lines)-count):], "\n  "))
}

func (p *Process) lastLines() ([]string, error) {
	log, err := os.Open(p.logPath)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	tail := make([]byte, 4096)
	end, _ := log.Seek(0, io.SeekEnd)
	size, err := log.ReadAt(tail, max(p.logStart, end-int64(len(tail))))
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	return strings.Split(strings.TrimSpace(string(tail[:size])), "\n"), nil
}
