package testnet

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/testnet/internal/fabric"
	"github.com/oortbft/oort/testnet/internal/outage"
	"github.com/oortbft/oort/testnet/internal/tap"
)

const (
	pollInterval  = 50 * time.Millisecond
	answerTimeout = 2 * time.Second
	hintInterval  = 10 * time.Second
)

// A Network supervises the nodes of one directory and the links between them.
type Network struct {
	dir      string
	spec     Spec
	layout   layout
	links    *fabric.Fabric
	group    *processGroup
	clients  []*Client
	machines []*machine
	answers  *tap.Answers
	outage   atomic.Pointer[outage.Outage] // nil while there is none
	undo     []func()

	// changing is held from the start of a fault to its end, and mu only briefly, so that the
	// network can be watched while a node takes its time to stop.
	changing  sync.Mutex
	mu        sync.Mutex
	processes []*process // nil for a node that never started
	ready     bool
	closed    bool
}

// Start makes or resumes the network in dir, and returns once its processes exist.
func Start(dir string, spec Spec) (*Network, error) {
	n := &Network{spec: spec}
	if err := n.open(dir); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

func (n *Network) open(dir string) (err error) {
	if err := n.spec.complete(); err != nil {
		return err
	}
	if n.dir, err = filepath.Abs(dir); err != nil {
		return err
	}
	if err := n.spec.AppCommand.check("--app-cmd", n.appValues(0)); err != nil {
		return err
	}
	lock, err := lockDir(n.dir)
	if err != nil {
		return err
	}
	n.undo = append(n.undo, func() { _ = lock.Close() })
	dashboard, err := n.prepareDir()
	if err != nil {
		return err
	}
	if err := n.equip(); err != nil {
		return err
	}
	if err := n.wire(); err != nil {
		return err
	}
	if err := n.launchAll(); err != nil {
		return err
	}
	return n.serve(dashboard)
}

func (s *Spec) complete() (err error) {
	if s.Binary == "" {
		if s.Binary, err = os.Executable(); err != nil {
			return err
		}
	}
	if s.Links.Delay < 0 || s.Links.Jitter < 0 {
		return errors.New("delay and jitter cannot be negative")
	}
	if err := s.checkPrograms(); err != nil {
		return err
	}
	if s.Configure != nil {
		return nil
	}
	s.Configure = configureOort
	return ValidateSettings(s.Settings)
}

// prepareDir claims ports, makes the homes if they are new, and returns the dashboard's listener.
func (n *Network) prepareDir() (dashboard net.Listener, err error) {
	var fresh bool
	if n.layout, fresh, err = planLayout(n.dir, n.spec); err != nil {
		return nil, err
	}
	n.spec.Apps, n.spec.AppCommand = n.layout.Apps, n.layout.AppCommand
	manifest := filepath.Join(n.dir, manifestFile)
	if err := os.Remove(manifest); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	n.undo = append(n.undo, func() { _ = os.Remove(manifest) })

	if n.spec.BasePort != 0 {
		n.layout.BasePort = n.spec.BasePort
		dashboard, err = claimPorts(n.layout)
	} else {
		n.layout.BasePort, dashboard, err = findPorts(n.layout)
	}
	if err != nil {
		return nil, err
	}
	n.undo = append(n.undo, func() { _ = dashboard.Close() })

	if fresh {
		err = createHomes(n.dir, n.layout.ChainID, n.layout.Roster, n.layout.runsBuiltInApp(), n.shapeGenesis)
	}
	if err == nil {
		err = writeJSON(filepath.Join(n.dir, layoutFile), n.layout)
	}
	if err != nil && fresh {
		removeHomes(n.dir, n.layout.Size())
	}
	return dashboard, err
}

func (n *Network) shapeGenesis(genesis *types.GenesisDoc) error {
	if n.spec.MaxGas > 0 {
		genesis.ConsensusParams.Block.MaxGas = n.spec.MaxGas
	}
	err := n.spec.Genesis.shape(genesis)
	n.layout.ChainID = genesis.ChainID
	return err
}

// wire opens the links and points each node at its own ends of them.
func (n *Network) wire() (err error) {
	ports := make([]int, n.layout.Size())
	for index := range ports {
		ports[index] = n.port(index, p2pOffset)
	}
	if n.links, err = fabric.New(ports, n.spec.Links, n.spec.Seed); err != nil {
		return err
	}
	n.undo = append(n.undo, n.links.Close)
	for index := range ports {
		if err := n.spec.Configure(n.Wiring(index)); err != nil {
			return fmt.Errorf("configuring %s: %w", nodeName(index), err)
		}
	}
	n.processes = make([]*process, len(ports))
	for _, member := range n.manifest().Nodes {
		client, err := member.Client()
		if err != nil {
			return err
		}
		n.clients = append(n.clients, client)
	}
	return nil
}

func (n *Network) launchAll() (err error) {
	if n.group, err = newProcessGroup(); err != nil {
		return err
	}
	n.undo = append(n.undo, n.group.close)
	if err := n.instructLabs(); err != nil { // the last run's orders must not hold
		return err
	}
	var absent []int
	for _, fault := range n.spec.Setup {
		if fault.verb == Kill {
			absent = append(absent, fault.nodes...)
		} else if err := n.Apply(fault); err != nil {
			return err
		}
	}
	for index := range n.processes {
		if !slices.Contains(absent, index) {
			if err := n.launch(index); err != nil {
				return err
			}
		}
	}
	return nil
}

// WaitReady returns once every started node has a block, and writes testnet.json. While that takes
// long it tells hint, which may be nil, who is late. It fails if a node ends.
func (n *Network) WaitReady(ctx context.Context, hint func(string)) error {
	nextHint := time.Now().Add(hintInterval)
	for index, p := range n.snapshot() {
		for p != nil {
			if height, err := n.height(ctx, index); err == nil && height > 0 {
				break
			}
			if err := n.firstCrash(); err != nil {
				return err
			}
			late := func() string {
				return fmt.Sprintf("%s has no block yet. The end of %s:\n%s", nodeName(index), p.logPath, p.lastWords(2))
			}
			if hint != nil && time.Now().After(nextHint) {
				hint(late())
				nextHint = time.Now().Add(hintInterval)
			}
			if err := Sleep(ctx, pollInterval); err != nil {
				return fmt.Errorf("%w: %s", err, late())
			}
		}
	}
	n.mu.Lock()
	n.ready = true
	err := n.publish()
	n.mu.Unlock()
	return errors.Join(err, n.firstCrash())
}

// firstCrash blames an application before its node, which cannot outlive it.
func (n *Network) firstCrash() error {
	for index, p := range n.apps() {
		if p != nil && p.state() == Crashed {
			return p.obituary(appName(index))
		}
	}
	for index, p := range n.snapshot() {
		if p != nil && p.state() == Crashed {
			return p.obituary(nodeName(index))
		}
	}
	return nil
}

// Close stops the nodes, cleanly if they allow, and keeps their homes.
func (n *Network) Close() {
	n.changing.Lock()
	defer n.changing.Unlock()
	n.mu.Lock()
	n.ready, n.closed = false, true
	n.mu.Unlock()
	n.setOutage(outage.Off)
	n.stopMachines(slices.Collect(quorum.Below(len(n.processes)).Members()))
	for _, undo := range slices.Backward(n.undo) {
		undo()
	}
	n.undo = nil
}

// Roster lists the network's nodes.
func (n *Network) Roster() Roster { return n.layout.Roster }

// Client returns the client of a node's RPC.
func (n *Network) Client(index int) *Client { return n.clients[index] }

// Shapes returns every link's shape, by sender and then receiver.
func (n *Network) Shapes() [][]Shape { return n.links.Shapes() }

// Carried counts the bytes that the links have delivered.
func (n *Network) Carried() int64 { return n.links.Carried() }

// Wiring returns a node's place in the network.
func (n *Network) Wiring(index int) Wiring {
	w := Wiring{
		Name: nodeName(index), Home: nodeHome(n.dir, index), Settings: n.spec.Settings,
		App: n.layout.Apps[min(index, len(n.layout.Apps)-1)],
		P2P: n.address(index, p2pOffset), RPC: n.address(index, rpcOffset),
		Metrics: n.address(index, metricsOffset), Profile: n.address(index, pprofOffset),
	}
	if between := n.machines[index].tap; between != nil {
		w.App = between.Address()
	}
	for peer := range n.layout.Size() {
		if peer != index {
			w.Peers = append(w.Peers, Route{Home: nodeHome(n.dir, peer), Port: n.links.Port(index, peer)})
		}
	}
	return w
}

func (n *Network) snapshot() []*process {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.processes)
}

func (n *Network) height(ctx context.Context, index int) (int64, error) {
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	return n.clients[index].Height(ctx)
}

func (n *Network) port(index, offset int) int { return n.layout.BasePort + index*portsPerNode + offset }

func (n *Network) address(index, offset int) string { return hostPort(n.port(index, offset)) }

func (n *Network) logPath(index int) string { return nodeHome(n.dir, index) + ".log" }

// Sleep waits for the duration to pass or ctx to end, and returns ctx's error in that case.
func Sleep(ctx context.Context, duration time.Duration) error {
	timer := time.NewTimer(duration)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err()
}
