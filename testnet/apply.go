package testnet

import (
	"context"
	"errors"
	"fmt"
	"syscall"
)

// Apply carries out a fault. A restarted node may not answer yet when it returns.
func (n *Network) Apply(fault Fault) error {
	n.changing.Lock()
	defer n.changing.Unlock()
	if n.closed {
		return errors.New("the testnet is stopping")
	}
	var err error
	switch fault.verb {
	case Kill:
		endAll(n.started(fault.nodes), syscall.SIGKILL)
	case Restart:
		endAll(n.started(fault.nodes), syscall.SIGTERM)
		for _, index := range fault.nodes {
			err = errors.Join(err, n.launch(index))
		}
	case Pause, Resume:
		err = n.setPaused(fault.nodes, fault.verb == Pause)
	default:
		n.reshape(fault)
		return nil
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
	if err := n.Apply(fault); err != nil || fault.verb != Restart {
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

func (n *Network) started(nodes []int) (processes []*process) {
	all := n.snapshot()
	for _, index := range nodes {
		if all[index] != nil {
			processes = append(processes, all[index])
		}
	}
	return processes
}

func (n *Network) setPaused(nodes []int, paused bool) (err error) {
	all := n.snapshot()
	for _, index := range nodes {
		if all[index] == nil || !all[index].state().Alive() {
			return fmt.Errorf(`%s is down: "restart %d" starts it`, nodeName(index), index)
		}
	}
	for _, index := range nodes {
		err = errors.Join(err, all[index].setPaused(paused))
	}
	return err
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
