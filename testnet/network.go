package testnet

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/crypto"

	"github.com/oortbft/oort/testnet/internal/abciproxy"
	"github.com/oortbft/oort/testnet/internal/homes"
	"github.com/oortbft/oort/testnet/internal/machine"
	"github.com/oortbft/oort/testnet/internal/portrange"
	"github.com/oortbft/oort/testnet/internal/process"
	"github.com/oortbft/oort/testnet/internal/proxy"
)

const (
	pollInterval  = 50 * time.Millisecond
	answerTimeout = 2 * time.Second
	hintInterval  = 10 * time.Second
)

// A Network supervises the nodes of one directory and the links between them.
type Network struct {
	spec     Spec
	dir      directory
	machines machine.Set
	links    *proxy.Links
	clients  []*Client
	answers  *abciproxy.Answers
	injector *injector
	undo     []func()

	// changing is held from the start of a fault to its end, and mu only briefly, so that the
	// network can be watched while a node takes its time to stop.
	changing sync.Mutex
	closed   bool
	mu       sync.Mutex
	ready    bool
}

// WaitReady returns once every started node has a block, and writes testnet.json. While that takes
// long it tells hint, which may be nil, who is late. It fails if a node ends.
func (n *Network) WaitReady(ctx context.Context, hint func(string)) error {
	nextHint := time.Now().Add(hintInterval)
	for index, m := range n.machines {
		for m.Node() != nil {
			if height, err := n.clients[index].heightSoon(ctx); err == nil && height > 0 {
				break
			}
			if err := n.machines.Crash(); err != nil {
				return err
			}
			late := func() string { return homes.Name(index) + " has no block yet. " + m.Node().LogTail(2) }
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
	n.mu.Unlock()
	_, err := n.publish()
	return errors.Join(err, n.machines.Crash())
}

// Apply carries out a fault. A restarted node may not answer yet when it returns.
func (n *Network) Apply(fault Fault) error {
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.closed {
		return errors.New("the testnet is stopping")
	}
	if err := n.spec.Allows(fault); err != nil {
		return fmt.Errorf("%q: %w", fault, err)
	}
	err := n.injector.apply(fault)
	if fault.shapesLinks() { // testnet.json says nothing of them
		return err
	}
	_, publishErr := n.publish()
	return errors.Join(err, publishErr)
}

// Do parses a fault and carries it out. It waits until the nodes that it restarts answer.
func (n *Network) Do(ctx context.Context, text string) error {
	fault, err := ParseFault(text, n.dir.Size())
	if err != nil {
		return err
	}
	if err := n.Apply(fault); err != nil || !fault.starts() {
		return err
	}
	for _, index := range fault.nodes {
		if err := awaitAnswer(ctx, n.machines[index], n.clients[index]); err != nil {
			return err
		}
	}
	return nil
}

func awaitAnswer(ctx context.Context, m *machine.Machine, client *Client) error {
	for started := m.Node(); started.State() == process.Running; {
		if _, err := client.heightSoon(ctx); err == nil {
			return nil
		}
		if err := Sleep(ctx, pollInterval); err != nil {
			return fmt.Errorf("a node was started but does not answer: see %s (%w)", m.Status().Log, err)
		}
	}
	return m.Node().Crash()
}

// Close stops the nodes, cleanly if they allow, and keeps their homes.
func (n *Network) Close() {
	n.changing.Lock()
	defer n.changing.Unlock()
	n.closed = true
	n.mu.Lock()
	n.ready = false
	n.mu.Unlock()
	if n.injector != nil {
		n.injector.endOutage()
	}
	n.machines.Close()
	for _, undo := range slices.Backward(n.undo) {
		undo()
	}
	n.undo = nil
}

// Roster lists the network's nodes.
func (n *Network) Roster() Roster { return n.dir.Roster }

// Client returns the client of a node's RPC.
func (n *Network) Client(index int) *Client { return n.clients[index] }

// Key returns the validator key that a node holds, whether or not it has any power.
func (n *Network) Key(index int) (crypto.PubKey, error) { return n.dir.key(index) }

// Shapes returns every link's shape, by sender and then receiver.
func (n *Network) Shapes() [][]Shape { return n.links.Shapes() }

// Carried counts the bytes that the links have delivered.
func (n *Network) Carried() int64 { return n.links.Carried() }

// ProposalAnswers counts the answers to ProcessProposal of the applications that the testnet runs, and
// describes each block that was both accepted and rejected.
func (n *Network) ProposalAnswers() (count int, disputes []string) { return n.answers.Heard() }

// Wiring returns a node's place in the network.
func (n *Network) Wiring(index int) Wiring {
	ports := n.dir.ports()
	w := Wiring{
		Name: homes.Name(index), Home: n.dir.home(index), Settings: n.spec.Settings, App: n.machines[index].ProxyApp(),
		P2P: ports.Address(index, portrange.P2P), RPC: ports.Address(index, portrange.RPC),
		Metrics: ports.Address(index, portrange.Metrics), Profile: ports.Address(index, portrange.Profile),
	}
	if w.App == "" {
		w.App = n.dir.Apps[min(index, len(n.dir.Apps)-1)]
	}
	for peer := range n.dir.Size() {
		if peer != index {
			w.Peers = append(w.Peers, Route{Home: n.dir.home(peer), Port: n.links.Port(index, peer)})
		}
	}
	return w
}

// Manifest describes the network as it is now.
func (n *Network) Manifest() Manifest {
	m := Manifest{Dashboard: n.dir.url(0, portrange.Dashboard), ChainID: n.dir.ChainID}
	m.Outage, _ = n.injector.outageInForce()
	for index, each := range n.machines {
		m.Nodes = append(m.Nodes, describeNode(n.dir, index, each.Status()))
	}
	return m
}

// publish brings testnet.json up to date, if the network is ready.
func (n *Network) publish() (ready bool, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.ready {
		return false, nil
	}
	return true, writeJSON(n.dir.manifestPath(), n.Manifest())
}

func (n *Network) processEnded(crash error) {
	ready, err := n.publish()
	if ready && crash != nil && n.spec.Crashed != nil {
		n.spec.Crashed(errors.Join(crash, err))
	}
}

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
