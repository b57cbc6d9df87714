package testnet

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"slices"

	"github.com/oortbft/oort/testnet/internal/abciproxy"
	"github.com/oortbft/oort/testnet/internal/homes"
	"github.com/oortbft/oort/testnet/internal/machine"
	"github.com/oortbft/oort/testnet/internal/portrange"
	"github.com/oortbft/oort/testnet/internal/process"
	"github.com/oortbft/oort/testnet/internal/proxy"
)

// Start makes or resumes the network in dir, and returns once its processes exist.
func Start(dir string, spec Spec) (*Network, error) {
	if err := spec.complete(); err != nil {
		return nil, err
	}
	path, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	s := starter{Network: &Network{spec: spec, dir: directory{path: path}, answers: abciproxy.NewAnswers()}}
	for _, step := range []func() error{s.openDirectory, s.makeMachines, s.openLinks, s.startNodes, s.serveDashboard} {
		if err := step(); err != nil {
			s.Close()
			return nil, err
		}
	}
	return s.Network, nil
}

// A starter fills in a Network. Each step leaves what undoes it for Close.
type starter struct {
	*Network
	dashboard net.Listener
}

func (s *starter) atClose(undo func()) { s.undo = append(s.undo, undo) }

// openDirectory claims the directory and its ports, and makes the homes if they are new.
func (s *starter) openDirectory() error {
	lock, err := homes.Lock(s.dir.path)
	if err != nil {
		return err
	}
	s.atClose(func() { _ = lock.Close() })
	var fresh bool
	s.dir.layout, fresh, err = planLayout(s.dir.path, s.spec)
	if err != nil {
		return err
	}
	s.spec.Apps, s.spec.AppCommand = s.dir.Apps, s.dir.AppCommand
	if err := os.Remove(s.dir.manifestPath()); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	s.atClose(func() { _ = os.Remove(s.dir.manifestPath()) })
	s.dashboard, err = s.dir.claimPorts(s.spec.BasePort)
	if err != nil {
		return err
	}
	s.atClose(func() { _ = s.dashboard.Close() })
	if fresh {
		return s.dir.create(s.spec.MaxGas)
	}
	return s.dir.save()
}

func (s *starter) makeMachines() error {
	group, err := process.NewGroup()
	if err != nil {
		return err
	}
	s.atClose(group.Close)
	for index := range s.dir.Size() {
		home := s.dir.home(index)
		m, err := machine.New(machine.Config{
			Name: homes.Name(index), Home: home, Binary: s.spec.Binary, UpgradeTo: s.spec.UpgradeTo, Group: group,
			AppScript:  s.spec.AppCommand.fill(s.dir.appValues(index)),
			AppAddress: s.dir.ports().Address(index, portrange.App), AppDir: homes.AppDir(home), Answers: s.answers,
			FaultyDisk: s.spec.prepares(index, Fault.needsDisk), FaultyNode: s.spec.prepares(index, Fault.needsFaultyNode),
			Ended: s.processEnded,
		})
		if err != nil {
			return err
		}
		client, err := describeNode(s.dir, index, m.Status()).Client()
		s.machines, s.clients = append(s.machines, m), append(s.clients, client)
		if err != nil {
			return err
		}
	}
	return nil
}

// openLinks also points each node at its own ends of them.
func (s *starter) openLinks() (err error) {
	var ports []int
	for index := range s.dir.Size() {
		ports = append(ports, s.dir.ports().Port(index, portrange.P2P))
	}
	s.links, err = proxy.New(ports, s.spec.Links, s.spec.Seed)
	if err != nil {
		return err
	}
	s.atClose(s.links.Close)
	s.links.LimitUpload(max(s.spec.Upload, 0))
	for index := range ports {
		if err := s.spec.Configure(s.Wiring(index)); err != nil {
			return fmt.Errorf("configuring %s: %w", homes.Name(index), err)
		}
	}
	return nil
}

func (s *starter) startNodes() error {
	s.injector = &injector{
		dir: s.dir, machines: s.machines, links: s.links, clients: s.clients,
		powerCommand: s.spec.PowerCommand, seed: s.spec.Seed,
	}
	if err := s.machines.WriteOrders(); err != nil { // the last run's must not hold
		return err
	}
	var absent []int
	for _, fault := range s.spec.Setup {
		if fault.verb == Kill {
			absent = append(absent, fault.nodes...)
		} else if err := s.Apply(fault); err != nil {
			return err
		}
	}
	for index, m := range s.machines {
		if slices.Contains(absent, index) {
			continue
		}
		if err := m.Start(); err != nil {
			return err
		}
	}
	return nil
}

func (s *starter) serveDashboard() error {
	stop, err := serveControls(s.Network, s.dashboard)
	if err == nil {
		s.atClose(stop)
	}
	return err
}
