// Package machine runs one node of a testnet with what surrounds it: its application, its disk and its clock.
// It knows nothing of the links, the chain or how faults are spelt.
package machine

import (
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/oortbft/oort/testnet/internal/abciproxy"
	"github.com/oortbft/oort/testnet/internal/disk"
	"github.com/oortbft/oort/testnet/internal/faulty"
	"github.com/oortbft/oort/testnet/internal/process"
)

// A Config describes a machine.
type Config struct {
	Name, Home string
	// Binary is the node's program, and UpgradeTo the one that it runs once upgraded.
	Binary, UpgradeTo string
	Group             *process.Group
	// AppScript, if set, starts an application that listens on AppAddress and keeps its data in AppDir.
	// Answers hears what it says to ProcessProposal.
	AppScript, AppAddress, AppDir string
	Answers                       *abciproxy.Answers
	// FaultyDisk and FaultyNode prepare for faults of the disk, and of the clock and honesty.
	FaultyDisk, FaultyNode bool
	// Ended hears of the end of each process, with nil unless it has crashed.
	Ended func(crash error)
}

// A Condition is what has been done to a machine.
type Condition struct {
	AppDelay, DiskDelay time.Duration
	DiskFull, Upgraded  bool
	// Clock is how far the node's clock is ahead.
	Clock     time.Duration
	Hostility faulty.Hostility
}

// A Status is a machine at one moment. App and AppLog are empty until it has started an application.
type Status struct {
	Node, App   process.State
	PID         int
	Log, AppLog string
	Condition
}

// A Machine may be looked at while one goroutine changes it.
type Machine struct {
	config Config
	disk   *disk.Disk       // nil without FaultyDisk
	proxy  *abciproxy.Proxy // nil without AppScript
	flags  []string

	mu        sync.Mutex
	node, app *process.Process
	condition Condition
}

// New starts no process.
func New(config Config) (*Machine, error) {
	m := &Machine{config: config}
	if config.FaultyDisk && disk.Supported {
		m.disk = disk.New(config.Home, "config")
	}
	if config.AppScript == "" {
		return m, nil
	}
	alive := func() bool { return m.App().State().Alive() }
	watch := func() (io.Writer, io.Writer) { return config.Answers.Watch(config.Name) }
	var err error
	m.proxy, err = abciproxy.New(config.AppAddress, alive, watch)
	return m, err
}

// ProxyApp is the address at which the node finds the machine's application, if it has one.
func (m *Machine) ProxyApp() string {
	if m.proxy == nil {
		return ""
	}
	return m.proxy.Address()
}

// Node is the node's latest process.
func (m *Machine) Node() *process.Process {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.node
}

// App is the application's latest process.
func (m *Machine) App() *process.Process {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.app
}

// Status describes the machine as it is now.
func (m *Machine) Status() Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	status := Status{Node: m.node.State(), PID: m.node.PID(), Log: m.log(), Condition: m.condition}
	if m.app != nil {
		status.App, status.AppLog = m.app.State(), m.appLog()
	}
	return status
}

// Change alters the condition. A new clock or hostility takes effect with Set.WriteOrders.
func (m *Machine) Change(change func(*Condition)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change(&m.condition)
	if m.condition.DiskFull {
		m.node.ExpectEnd()
		m.app.ExpectEnd()
	}
	if m.disk != nil {
		m.disk.Set(m.condition.DiskDelay, m.condition.DiskFull)
	}
	if m.proxy != nil {
		m.proxy.Slow(m.condition.AppDelay)
	}
}

// SetFlags gives the node these flags at each later start.
func (m *Machine) SetFlags(flags []string) { m.flags = flags }

// Start starts the node, and before it its application.
func (m *Machine) Start() error {
	if m.config.AppScript != "" {
		if err := m.startApp(); err != nil {
			return err
		}
	}
	command := []string{m.config.Binary, "start"}
	if m.config.FaultyNode {
		command = []string{m.config.Binary, "testnet", faulty.Command}
	}
	if m.Status().Upgraded {
		command[0] = m.config.UpgradeTo
	}
	args := slices.Concat(command, []string{"--home", m.config.Home}, m.flags)
	return m.start(&m.node, process.Program{Name: m.config.Name, Log: m.log(), Args: args, Group: m.config.Group})
}

// startApp leaves the application a group of its own, so that faults reach whatever its shell starts.
func (m *Machine) startApp() error {
	if err := os.MkdirAll(m.config.AppDir, 0o700); err != nil {
		return fmt.Errorf("starting %s: %w", m.appName(), err)
	}
	// With a trap the shell outlasts SIGTERM, and gives the application time to stop cleanly.
	args := []string{process.Shell, "-c", "trap : TERM\n" + m.config.AppScript}
	return m.start(&m.app, process.Program{Name: m.appName(), Log: m.appLog(), Args: args})
}

func (m *Machine) start(place **process.Process, program process.Program) error {
	program.Env = slices.DeleteFunc(os.Environ(), overridesConfig)
	if m.disk != nil {
		program.Start = m.disk.Start
	}
	p, err := process.Start(program)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	*place = p
	if m.condition.DiskFull {
		p.ExpectEnd()
	}
	go func() {
		<-p.Exited()
		m.config.Ended(p.Crash())
	}()
	return nil
}

// overridesConfig picks out variables, meant for some other node, that would undo a testnet's settings.
func overridesConfig(variable string) bool {
	return strings.HasPrefix(variable, "OORT_") && !strings.HasPrefix(variable, "OORT_LOG_") ||
		strings.HasPrefix(variable, "CMT")
}

func (m *Machine) log() string { return m.config.Home + ".log" }

func (m *Machine) appLog() string { return m.config.Home + "-app.log" }

func (m *Machine) appName() string { return "the application of " + m.config.Name }
