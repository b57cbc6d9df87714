package testnet

import (
	"errors"
	"sync/atomic"

	"github.com/oortbft/oort/testnet/internal/homes"
	"github.com/oortbft/oort/testnet/internal/machine"
	"github.com/oortbft/oort/testnet/internal/outage"
	"github.com/oortbft/oort/testnet/internal/proxy"
)

// An injector carries out faults, one at a time.
type injector struct {
	dir          directory
	machines     machine.Set
	links        *proxy.Links
	clients      []*Client
	powerCommand Command
	seed         uint64
	outage       atomic.Pointer[outage.Outage] // nil while there is none
}

func (in *injector) apply(f Fault) error {
	if err := in.inflict(f); err != nil || !f.starts() {
		return err
	}
	targets := in.machines.Pick(f.nodes)
	targets.Stop()
	return targets.Each((*machine.Machine).Start)
}

// inflict does all of a fault but the restart that ends some.
func (in *injector) inflict(f Fault) error {
	targets := in.machines.Pick(f.nodes)
	switch f.verb {
	case Partition, Cut, Heal, Delay, Jitter, Bandwidth:
		in.reshape(f)
	case reset:
		in.links.Reset(f.covers)
	case setOutage:
		return in.setOutage(f.outage)
	case Restart:
	case Kill:
		targets.KillNodes()
	case killApp:
		targets.KillApps()
	case Pause, Resume:
		return targets.PauseNodes(f.verb == Pause)
	case pauseApp, resumeApp:
		return targets.PauseApps(f.verb == pauseApp)
	case powerCut:
		return targets.CutPower()
	case loseLog:
		targets.KillNodes()
		return each(f.nodes, func(index int) error { return homes.EraseLog(in.dir.home(index)) })
	case loseData:
		return in.eraseData(f.nodes, nil)
	case stateSync:
		flags, err := in.stateSyncFlags(f.nodes)
		if err != nil {
			return err
		}
		return in.eraseData(f.nodes, flags)
	case setPower:
		return each(f.nodes, func(index int) error { return in.sendPower(index, f.power) })
	case freeDisk:
		targets.Kill()
		return in.changeConditions(f)
	default:
		return in.changeConditions(f)
	}
	return nil
}

// eraseData also sets the flags of the nodes' next starts.
func (in *injector) eraseData(nodes []int, flags []string) error {
	in.machines.Pick(nodes).Kill()
	return each(nodes, func(index int) error {
		in.machines[index].SetFlags(flags)
		return homes.EraseData(in.dir.home(index))
	})
}

func (in *injector) changeConditions(f Fault) error {
	for _, m := range in.machines.Pick(f.nodes) {
		m.Change(f.change)
	}
	if f.needsFaultyNode() {
		return in.machines.WriteOrders()
	}
	return nil
}

// change applies a fault that lasts to one machine.
func (f Fault) change(c *machine.Condition) {
	switch f.verb {
	case slowApp:
		c.AppDelay = f.duration
	case slowDisk:
		c.DiskDelay = f.duration
	case fillDisk, freeDisk:
		c.DiskFull = f.verb == fillDisk
	case upgrade:
		c.Upgraded = true
	case clockAhead:
		c.Clock = f.duration
	case clockBehind:
		c.Clock = -f.duration
	case hostile, honest:
		c.Hostility = f.hostility
	}
}

func each(nodes []int, do func(index int) error) (err error) {
	for _, index := range nodes {
		err = errors.Join(err, do(index))
	}
	return err
}
