package testnet

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/oortbft/oort/testnet/internal/disk"
	"github.com/oortbft/oort/testnet/internal/tap"
)

// A machine is what surrounds one node. The Network's mu guards what changes.
type machine struct {
	disk *disk.Disk // nil unless disk faults are expected
	tap  *tap.Tap   // nil unless the testnet runs the application

	app       *process
	condition Condition
	// flags follow "start" at each launch.
	flags []string
}

// equip gives each node its disk, and the tap that leads to its application.
func (n *Network) equip() (err error) {
	n.answers = tap.NewAnswers()
	for index := range n.layout.Size() {
		m := &machine{}
		n.machines = append(n.machines, m)
		if disk.Supported && n.spec.prepares(index, Fault.needsDisk) {
			m.disk = disk.New(nodeHome(n.dir, index), "config")
		}
		if n.spec.AppCommand == "" {
			continue
		}
		alive := func() bool { return n.Manifest().Nodes[index].Condition.App.Alive() }
		watch := func() (io.Writer, io.Writer) { return n.answers.Watch(nodeName(index)) }
		if m.tap, err = tap.New(n.address(index, appOffset), alive, watch); err != nil {
			return err
		}
		n.undo = append(n.undo, m.tap.Close)
	}
	return nil
}

// ProposalAnswers counts the answers to ProcessProposal of the applications that the testnet runs, and
// describes each block that was both accepted and rejected.
func (n *Network) ProposalAnswers() (count int, disputes []string) { return n.answers.Heard() }

func (n *Network) appDir(index int) string { return filepath.Join(nodeHome(n.dir, index), "app") }

func (n *Network) appLogPath(index int) string { return nodeHome(n.dir, index) + "-app.log" }

func (n *Network) appValues(index int) Values {
	return Values{
		"addr": "tcp://" + n.address(index, appOffset), "port": strconv.Itoa(n.port(index, appOffset)),
		"spare_port": strconv.Itoa(n.port(index, spareOffset)), "rpc": "http://" + n.address(index, rpcOffset),
		"dir": n.appDir(index), "home": nodeHome(n.dir, index), "node": strconv.Itoa(index), "chain_id": n.layout.ChainID,
	}
}

// launch starts a node, and before it its application.
func (n *Network) launch(index int) error {
	m := n.machines[index]
	if n.spec.AppCommand != "" {
		if err := n.launchApp(index); err != nil {
			return fmt.Errorf("starting the application of %s: %w", nodeName(index), err)
		}
	}
	command := []string{n.spec.Binary, "start"}
	if n.spec.prepares(index, Fault.needsLab) {
		command = []string{n.spec.Binary, "testnet", "lab-node"}
	}
	if m.condition.Upgraded {
		command[0] = n.spec.UpgradeTo
	}
	p, err := n.group.start(n.logPath(index), m.disk, append(append(command, "--home", nodeHome(n.dir, index)), m.flags...))
	if err != nil {
		return fmt.Errorf("starting %s: %w", nodeName(index), err)
	}
	n.adopt(&n.processes[index], p, nodeName(index), m)
	return nil
}

// launchApp gives the application a group of its own, so that faults reach whatever its shell starts.
func (n *Network) launchApp(index int) error {
	if err := os.MkdirAll(n.appDir(index), 0o700); err != nil {
		return err
	}
	group, err := newProcessGroup()
	if err != nil {
		return err
	}
	group.private = true
	m := n.machines[index]
	// With a trap the shell outlasts SIGTERM, and gives the application time to stop cleanly.
	script := "trap : TERM\n" + n.spec.AppCommand.fill(n.appValues(index))
	p, err := group.start(n.appLogPath(index), m.disk, []string{shell, "-c", script})
	if err != nil {
		group.close()
		return err
	}
	n.adopt(&m.app, p, appName(index), m)
	return nil
}

func appName(index int) string { return "the application of " + nodeName(index) }

func (n *Network) adopt(place **process, p *process, name string, m *machine) {
	n.mu.Lock()
	defer n.mu.Unlock()
	*place = p
	if m.condition.DiskFull {
		p.stopped.Store(true)
	}
	go n.mourn(name, p)
}

func (n *Network) mourn(name string, p *process) {
	<-p.exited
	n.mu.Lock()
	ready, err := n.ready, n.publish()
	n.mu.Unlock()
	if ready && p.state() == Crashed && n.spec.Crashed != nil {
		n.spec.Crashed(errors.Join(p.obituary(name), err))
	}
}

// apps returns each node's application, or nil where the testnet has started none.
func (n *Network) apps() (all []*process) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, m := range n.machines {
		all = append(all, m.app)
	}
	return all
}

// stopMachines stops nodes cleanly, and then their applications. ABCI has the two start afresh together: one
// that has lost its node between FinalizeBlock and Commit may run that block a second time on top of the first.
func (n *Network) stopMachines(nodes []int) {
	for _, app := range pick(n.apps(), nodes) {
		if app.state() == Paused {
			_ = app.setPaused(false) // its node waits for the call that it has made
		}
	}
	endAll(pick(n.snapshot(), nodes), syscall.SIGTERM)
	endAll(pick(n.apps(), nodes), syscall.SIGTERM)
}

// killMachines ends nodes and their applications at once.
func (n *Network) killMachines(nodes []int) {
	endAll(append(pick(n.snapshot(), nodes), pick(n.apps(), nodes)...), syscall.SIGKILL)
}

// pick leaves out those that never started.
func pick(all []*process, nodes []int) (processes []*process) {
	for _, index := range nodes {
		if all[index] != nil {
			processes = append(processes, all[index])
		}
	}
	return processes
}
