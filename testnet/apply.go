package testnet

import (
	"context"
	"errors"
	"fmt"
)

// ErrNoAnswer is why a fault that needs a node's RPC fails while none serves it.
var ErrNoAnswer = errors.New("no node answers: restart one, or wait until it has started")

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
	if fault.shapesLinks() {
		n.reshape(fault)
		return nil
	}
	if fault.verb == reset {
		n.links.Reset(fault.covers)
		return nil
	}
	err := n.afflict(fault)
	if err == nil && fault.starts() {
		n.stopMachines(fault.nodes)
		err = each(fault.nodes, n.launch)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	return errors.Join(err, n.publish())
}

// Do parses a fault and carries it out. It waits until the nodes that it restarts answer.
func (n *Network) Do(ctx context.Context, text string) error {
	fault, err := ParseFault(text, n.layout.Size())
	if err != nil {
		return err
	}
	if err := n.Apply(fault); err != nil || !fault.starts() {
		return err
	}
	for _, index := range fault.nodes {
		if err := n.awaitAnswer(ctx, index); err != nil {
			return err
		}
	}
	return nil
}

func (n *Network) awaitAnswer(ctx context.Context, index int) error {
	for p := n.snapshot()[index]; p.state() == Running; {
		if _, err := n.height(ctx, index); err == nil {
			return nil
		}
		if err := Sleep(ctx, pollInterval); err != nil {
			return fmt.Errorf("%s was started but does not answer: see %s (%w)", nodeName(index), p.logPath, err)
		}
	}
	if p := n.snapshot()[index]; p.state() == Crashed {
		return p.obituary(nodeName(index))
	}
	return nil
}

// reshape makes every cut before it mends any link, so that one partition replaces another
// without a moment in which traffic crosses both.
func (n *Network) reshape(fault Fault) {
	for _, mend := range []bool{false, true} {
		for from := range n.layout.Size() {
			for to := range n.layout.Size() {
				if from == to {
					continue
				}
				n.links.Reshape(from, to, func(shape *Shape) {
					wasCut := shape.Cut
					fault.reshape(from, to, shape)
					shape.Cut = shape.Cut || wasCut && !mend
				})
			}
		}
	}
}
