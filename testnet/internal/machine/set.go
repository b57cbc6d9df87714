package machine

import (
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/oortbft/oort/testnet/internal/faulty"
	"github.com/oortbft/oort/testnet/internal/process"
)

// A Set is machines that something happens to at once.
type Set []*Machine

// Pick chooses machines by their places.
func (s Set) Pick(indices []int) (picked Set) {
	for _, index := range indices {
		picked = append(picked, s[index])
	}
	return picked
}

// Each goes on after an error.
func (s Set) Each(do func(*Machine) error) (err error) {
	for _, m := range s {
		err = errors.Join(err, do(m))
	}
	return err
}

func (s Set) processes(of func(*Machine) *process.Process) (all []*process.Process) {
	for _, m := range s {
		all = append(all, of(m))
	}
	return all
}

// Crash is the first that it finds. It blames an application before any node, which cannot outlive one.
func (s Set) Crash() error {
	for _, p := range append(s.processes((*Machine).App), s.processes((*Machine).Node)...) {
		if err := p.Crash(); err != nil {
			return err
		}
	}
	return nil
}

// Stop stops the nodes cleanly, and then their applications. ABCI has the two start afresh together: one that
// has lost its node between FinalizeBlock and Commit may run that block a second time on top of the first.
func (s Set) Stop() {
	for _, app := range s.processes((*Machine).App) {
		if app.State() == process.Paused {
			_ = app.SetPaused(false) // its node waits for the call that it has made
		}
	}
	process.End(syscall.SIGTERM, s.processes((*Machine).Node)...)
	process.End(syscall.SIGTERM, s.processes((*Machine).App)...)
}

// Close stops the machines for good.
func (s Set) Close() {
	s.Stop()
	for _, m := range s {
		if m.proxy != nil {
			m.proxy.Close()
		}
	}
}

// Kill ends the nodes and their applications at once.
func (s Set) Kill() {
	process.End(syscall.SIGKILL, append(s.processes((*Machine).Node), s.processes((*Machine).App)...)...)
}

// KillNodes leaves the applications running.
func (s Set) KillNodes() { process.End(syscall.SIGKILL, s.processes((*Machine).Node)...) }

// KillApps leaves the nodes to notice by themselves.
func (s Set) KillApps() {
	for _, m := range s {
		m.Node().ExpectEnd()
	}
	process.End(syscall.SIGKILL, s.processes((*Machine).App)...)
}

// CutPower kills the machines, and loses what they had not synced. It needs FaultyDisk.
func (s Set) CutPower() error {
	s.Kill()
	return s.Each(func(m *Machine) error { return m.disk.CutPower() })
}

// PauseNodes freezes the nodes or lets them go on. It does nothing unless all are alive.
func (s Set) PauseNodes(paused bool) error {
	return s.pause(paused, (*Machine).Node, func(m *Machine) string { return m.config.Name })
}

// PauseApps is PauseNodes for the applications.
func (s Set) PauseApps(paused bool) error { return s.pause(paused, (*Machine).App, (*Machine).appName) }

func (s Set) pause(paused bool, of func(*Machine) *process.Process, name func(*Machine) string) error {
	for _, m := range s {
		if !of(m).State().Alive() {
			return fmt.Errorf(`%s is down: "restart %s" starts it`, name(m), m.config.Name)
		}
	}
	return s.Each(func(m *Machine) error { return of(m).SetPaused(paused) })
}

// WriteOrders tells each faulty node of a whole network its clock and hostility. It only ever sets clocks
// forward, by as much as keeps the differences between them.
func (s Set) WriteOrders() error {
	var slowest time.Duration
	for _, m := range s {
		slowest = min(slowest, m.Status().Clock)
	}
	return s.Each(func(m *Machine) error {
		if !m.config.FaultyNode {
			return nil
		}
		status := m.Status()
		return faulty.Orders{Ahead: status.Clock - slowest, Hostility: status.Hostility}.Write(m.config.Home)
	})
}
