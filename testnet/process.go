package testnet

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/oortbft/oort/testnet/internal/disk"
)

// stopGrace is how long a node has to act on SIGTERM before it is killed.
const stopGrace = 10 * time.Second

// A processGroup holds processes that must not outlive this one, however it ends. Its leader is a
// shell that waits for a pipe from this process to close, and then kills the group.
type processGroup struct {
	leader   *exec.Cmd
	lifeline io.Closer
	// private says that the group is one process and its children, and ends with it.
	private bool
}

func newProcessGroup() (*processGroup, error) {
	// A group that is orphaned while a member is paused gets SIGHUP, which the leader must outlast.
	leader := exec.Command(shell, "-c", "trap '' HUP INT TERM; read -r _; kill -KILL 0")
	leader.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	lifeline, err := leader.StdinPipe()
	if err != nil {
		return nil, err
	}
	if err := leader.Start(); err != nil {
		return nil, fmt.Errorf("starting the shell that cleans up after the testnet: %w", err)
	}
	return &processGroup{leader: leader, lifeline: lifeline}, nil
}

func (g *processGroup) membership() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{Setpgid: true, Pgid: g.leader.Process.Pid}
}

func (g *processGroup) signal(signal syscall.Signal) error {
	return syscall.Kill(-g.leader.Process.Pid, signal)
}

func (g *processGroup) close() {
	_ = g.signal(syscall.SIGKILL) // a paused leader would never read its pipe
	_ = g.lifeline.Close()
	_ = g.leader.Wait()
}

// A process is one run of a node or of an application.
type process struct {
	cmd      *exec.Cmd
	group    *processGroup
	logPath  string
	logStart int64
	paused   atomic.Bool
	stopped  atomic.Bool // on purpose
	exited   chan struct{}
}

func (g *processGroup) start(logPath string, on *disk.Disk, command []string) (*process, error) {
	log, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	p := &process{cmd: exec.Command(command[0], command[1:]...), group: g, logPath: logPath, exited: make(chan struct{})}
	if p.logStart, err = log.Seek(0, io.SeekEnd); err != nil {
		return nil, err
	}
	p.cmd.Stdout, p.cmd.Stderr = log, log
	p.cmd.Env = slices.DeleteFunc(os.Environ(), movesNode)
	p.cmd.SysProcAttr = g.membership()
	// The process and its children hold this pipe, so it closes once all have let go of their files and ports.
	vacated, tenancy, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer tenancy.Close()
	p.cmd.ExtraFiles = []*os.File{tenancy}
	if on == nil {
		err = p.cmd.Start()
	} else {
		err = on.Start(p.cmd)
	}
	if err != nil {
		return nil, errors.Join(err, vacated.Close())
	}
	go func() {
		defer vacated.Close()
		_ = p.cmd.Wait()
		if g.private {
			g.close()
			_ = vacated.SetReadDeadline(time.Now().Add(stopGrace))
			_, _ = io.Copy(io.Discard, vacated)
		}
		close(p.exited)
	}()
	return p, nil
}

// movesNode picks out variables, meant for some other node, that would override a testnet's wiring.
func movesNode(variable string) bool {
	return strings.HasPrefix(variable, "OORT_") && !strings.HasPrefix(variable, "OORT_LOG_") ||
		strings.HasPrefix(variable, "CMT")
}

func (p *process) state() State {
	select {
	case <-p.exited:
		if p.stopped.Load() {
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

func (p *process) setPaused(paused bool) error {
	signal := syscall.SIGCONT
	if paused {
		signal = syscall.SIGSTOP
	}
	p.paused.Store(paused)
	return p.signal(signal)
}

func (p *process) signal(signal syscall.Signal) error {
	if p.group.private {
		return p.group.signal(signal)
	}
	return p.cmd.Process.Signal(signal)
}

// signalEnd asks or forces the process to end, and does not wait.
func (p *process) signalEnd(signal syscall.Signal) {
	if p.state().Alive() {
		_ = p.signal(signal)
		_ = p.signal(syscall.SIGCONT)
	}
}

// endAll signals every process before it waits for any, so that they end together.
func endAll(processes []*process, signal syscall.Signal) {
	doom(processes) // one may end because another has
	for _, p := range processes {
		p.signalEnd(signal)
	}
	deadline := time.Now().Add(stopGrace)
	for _, p := range processes {
		select {
		case <-p.exited:
		case <-time.After(time.Until(deadline)):
			p.signalEnd(syscall.SIGKILL)
			<-p.exited
		}
	}
}

// lastWords returns the end of what this run has logged, indented.
func (p *process) lastWords(lines int) string {
	log, err := os.Open(p.logPath)
	if err != nil {
		return "  " + err.Error()
	}
	defer log.Close()
	tail := make([]byte, 4096)
	end, _ := log.Seek(0, io.SeekEnd)
	size, err := log.ReadAt(tail, max(p.logStart, end-int64(len(tail))))
	if err != nil && !errors.Is(err, io.EOF) {
		return "  " + err.Error()
	}
	all := strings.Split(strings.TrimSpace(string(tail[:size])), "\n")
	return "  " + strings.Join(all[max(0, len(all)-lines):], "\n  ")
}

// obituary describes a process that has exited.
func (p *process) obituary(name string) error {
	return fmt.Errorf("%s stopped (%s). The end of %s:\n%s", name, p.cmd.ProcessState, p.logPath, p.lastWords(6))
}
