//go:build long && linux

package netns

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
)

var labs atomic.Int32

// A lab is a bridge with hosts on it. The test has an address there too.
type lab struct {
	t      *testing.T
	number int32
	hosts  int
}

// A host is a network namespace with one address.
type host struct {
	lab       *lab
	ip        string
	namespace *os.File
}

func newLab(t *testing.T) *lab {
	if unavailable != nil {
		t.Skip("skipped: ", unavailable)
	}
	l := &lab{t: t, number: labs.Add(1)}
	l.run(exec.Command("sh", "-ec", fmt.Sprintf(
		"ip link add lab%[1]d address 02:00:00:00:00:%02[1]x type bridge; ip addr add 10.77.%[1]d.254/24 dev lab%[1]d; ip link set lab%[1]d up", l.number)))
	return l
}

func (l *lab) run(cmd *exec.Cmd) string {
	l.t.Helper()
	output, err := cmd.CombinedOutput()
	require.NoError(l.t, err, "%v: %s", cmd.Args, output)
	return string(bytes.TrimSpace(output))
}

// newNamespace returns a host that has no interface yet.
func (l *lab) newNamespace(ip string) *host {
	h := &host{lab: l, ip: ip}
	made := make(chan error)
	go func() {
		runtime.LockOSThread() // for good: the thread ends with the goroutine, and the file keeps its namespace
		err := syscall.Unshare(syscall.CLONE_NEWNET)
		if err == nil {
			h.namespace, err = os.Open("/proc/thread-self/ns/net")
		}
		made <- err
	}()
	require.NoError(l.t, <-made)
	l.t.Cleanup(func() { h.namespace.Close() })
	return h
}

func (l *lab) newHost() *host {
	l.hosts++
	h := l.newNamespace(fmt.Sprintf("10.77.%d.%d", l.number, l.hosts))
	plug := exec.Command("sh", "-ec", fmt.Sprintf(
		"ip link add port%[1]d-%[2]d type veth peer name eth0 netns /dev/fd/3; ip link set port%[1]d-%[2]d master lab%[1]d up", l.number, l.hosts))
	plug.ExtraFiles = []*os.File{h.namespace}
	l.run(plug)
	l.run(h.command("sh", "-ec", "ip addr add "+h.ip+"/24 dev eth0; ip link set eth0 up; ip link set lo up"))
	h.nft("add table ip faults; add chain ip faults in { type filter hook input priority 0; }")
	return h
}

// command runs on the host.
func (h *host) command(args ...string) *exec.Cmd {
	cmd := exec.Command("nsenter", append([]string{"--net=/dev/fd/3"}, args...)...)
	cmd.ExtraFiles = []*os.File{h.namespace}
	return cmd
}

func (h *host) nft(script string) { h.lab.run(h.command("nft", script)) }

// cut drops packets as they arrive, so that neither sender is told.
func cut(a, b *host) {
	a.nft("add rule ip faults in ip saddr " + b.ip + " drop")
	b.nft("add rule ip faults in ip saddr " + a.ip + " drop")
}

func (h *host) heal() { h.nft("flush chain ip faults in") }

// A process is a program that runs on a host until it is killed or the test ends.
type process struct {
	kill   func()
	mu     sync.Mutex
	output bytes.Buffer
}

func (h *host) spawn(cmd *exec.Cmd) *process {
	t, p := h.lab.t, &process{}
	cmd.Stdout, cmd.Stderr = p, p
	require.NoError(t, cmd.Start())
	p.kill = sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	t.Cleanup(func() {
		if p.kill(); t.Failed() {
			said := p.said()
			t.Logf("the end of the output on %s:\n%s", h.ip, said[max(0, len(said)-3000):])
		}
	})
	return p
}

func (p *process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(data)
}

func (p *process) said() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}
