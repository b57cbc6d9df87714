package testnet

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	coretypes "github.com/cometbft/cometbft/rpc/core/types"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet/internal/lab"
	"github.com/oortbft/oort/testnet/internal/outage"
)

// logPattern matches the consensus log in a data directory, with any files that go with it.
const logPattern = "oort.wal*"

// afflict carries out a fault that is about nodes, not links.
func (n *Network) afflict(f Fault) error {
	switch f.verb {
	case setOutage:
		if f.outage != outage.Off && len(n.layout.Powers) < 2 {
			return fmt.Errorf("%q needs at least two validators to move between", f)
		}
		n.setOutage(f.outage)
		return nil
	case Kill:
		endAll(pick(n.snapshot(), f.nodes), syscall.SIGKILL)
		return nil
	case Pause, Resume:
		return setPaused(n.snapshot(), f.nodes, f.verb == Pause, nodeName)
	case pauseApp, resumeApp:
		return setPaused(n.apps(), f.nodes, f.verb == pauseApp, appName)
	case killApp:
		// The node is left to notice by itself.
		doom(pick(n.snapshot(), f.nodes))
		endAll(pick(n.apps(), f.nodes), syscall.SIGKILL)
		return nil
	case powerCut:
		n.killMachines(f.nodes)
		return each(f.nodes, func(index int) error { return n.machines[index].disk.CutPower() })
	case loseLog:
		endAll(pick(n.snapshot(), f.nodes), syscall.SIGKILL)
		return each(f.nodes, func(index int) error { return n.erase(index, logPattern) })
	case loseData:
		n.killMachines(f.nodes)
		return each(f.nodes, func(index int) error { return n.wipe(index, nil) })
	case stateSync:
		flags, err := n.stateSyncFlags(f.nodes)
		if err != nil {
			return err
		}
		n.killMachines(f.nodes)
		return each(f.nodes, func(index int) error { return n.wipe(index, flags) })
	case setPower:
		return each(f.nodes, func(index int) error { return n.sendPower(index, f.power) })
	case fillDisk:
		doom(append(pick(n.snapshot(), f.nodes), pick(n.apps(), f.nodes)...))
	case freeDisk:
		n.killMachines(f.nodes)
	}
	return n.changeConditions(f)
}

func each(nodes []int, do func(index int) error) (err error) {
	for _, index := range nodes {
		err = errors.Join(err, do(index))
	}
	return err
}

// doom makes the end of processes no crash.
func doom(processes []*process) {
	for _, p := range processes {
		if p.state().Alive() {
			p.stopped.Store(true)
		}
	}
}

func setPaused(all []*process, nodes []int, paused bool, name func(int) string) error {
	for _, index := range nodes {
		if all[index] == nil || !all[index].state().Alive() {
			return fmt.Errorf(`%s is down: "restart %d" starts it`, name(index), index)
		}
	}
	return each(nodes, func(index int) error { return all[index].setPaused(paused) })
}

func (n *Network) changeConditions(f Fault) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, index := range f.nodes {
		m := n.machines[index]
		switch c := &m.condition; f.verb {
		case slowApp:
			c.AppDelay = f.duration
			m.tap.Slow(c.AppDelay)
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
			c.Hostile = string(f.hostility)
		}
		if f.needsDisk() {
			m.disk.Set(m.condition.DiskDelay, m.condition.DiskFull)
		}
	}
	if f.needsLab() {
		return n.instructLabs()
	}
	return nil
}

// instructLabs only ever sets clocks forward, by as much as keeps the differences between them.
func (n *Network) instructLabs() (err error) {
	var slowest time.Duration
	for _, m := range n.machines {
		slowest = min(slowest, m.condition.Clock)
	}
	for index, m := range n.machines {
		if n.spec.prepares(index, Fault.needsLab) {
			orders := lab.Orders{Ahead: m.condition.Clock - slowest, Hostility: lab.Hostility(m.condition.Hostile)}
			err = errors.Join(err, orders.Write(nodeHome(n.dir, index)))
		}
	}
	return err
}

// wipe deletes the data of a node and of its application, and sets the flags of its next starts.
func (n *Network) wipe(index int, flags []string) error {
	n.machines[index].flags = flags
	return errors.Join(n.erase(index, "*"), os.RemoveAll(n.appDir(index)))
}

// erase spares the signer's state, without which a node does not start.
func (n *Network) erase(index int, pattern string) error {
	config, err := node.LoadConfig(nodeHome(n.dir, index))
	if err != nil {
		return err
	}
	if inside, err := filepath.Rel(config.Home, config.DataDir()); err != nil || inside == "." || !filepath.IsLocal(inside) {
		return fmt.Errorf("the data of %s is not in a folder of its home, so it is left alone: reset db_dir", nodeName(index))
	}
	entries, err := os.ReadDir(config.DataDir())
	for _, entry := range entries {
		path := filepath.Join(config.DataDir(), entry.Name())
		if matches, _ := filepath.Match(pattern, entry.Name()); matches && path != config.PrivValidatorStateFile() {
			err = errors.Join(err, os.RemoveAll(path))
		}
	}
	return err
}

// stateSyncFlags trust the newest block that the other nodes all have: a light client gives up at the
// start if a witness lags.
func (n *Network) stateSyncFlags(joining []int) ([]string, error) {
	held := map[string]coretypes.SyncInfo{}
	var trusted coretypes.SyncInfo
	for index, member := range n.Manifest().Nodes {
		if slices.Contains(joining, index) || member.State != Running {
			continue
		}
		ctx, cancel := context.WithTimeout(context.Background(), 5*answerTimeout)
		status, err := n.clients[index].Status(ctx)
		cancel()
		if err != nil || status.SyncInfo.LatestBlockHeight == 0 {
			continue
		}
		if held[member.RPC] = status.SyncInfo; len(held) == 1 || status.SyncInfo.LatestBlockHeight < trusted.LatestBlockHeight {
			trusted = status.SyncInfo
		}
	}
	maps.DeleteFunc(held, func(_ string, blocks coretypes.SyncInfo) bool {
		return blocks.EarliestBlockHeight > trusted.LatestBlockHeight
	})
	servers := slices.Sorted(maps.Keys(held))
	switch len(servers) {
	case 0:
		return nil, fmt.Errorf("there is no block to trust: %w", ErrNoAnswer)
	case 1:
		servers = append(servers, servers[0])
	}
	return []string{
		"--statesync.enable=true", "--statesync.discovery_time=5s", "--statesync.rpc_servers=" + strings.Join(servers, ","),
		fmt.Sprint("--statesync.trust_height=", trusted.LatestBlockHeight), fmt.Sprint("--statesync.trust_hash=", trusted.LatestBlockHash),
	}, nil
}
