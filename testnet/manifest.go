package testnet

import "path/filepath"

const manifestFile = "testnet.json"

// A State tells whether a node's process runs.
type State string

// The states of a node.
const (
	Running State = "running"
	Paused  State = "paused"
	Killed  State = "killed"
	Crashed State = "crashed" // ended without being told to
)

// Alive says whether there is a process.
func (s State) Alive() bool { return s == Running || s == Paused }

// A Manifest is the content of testnet.json, which exists while a network is ready.
type Manifest struct {
	Nodes     []Node `json:"nodes"`
	Dashboard string `json:"dashboard"`
	ChainID   string `json:"chain_id"`
	// Outage is "moving" or "proposer" while one is in force.
	Outage string `json:"outage,omitempty"`
}

// A Node is one member of a network.
type Node struct {
	Name string `json:"name"`
	Home string `json:"home"`
	RPC  string `json:"rpc"`
	// PID is zero while the node is down.
	PID   int    `json:"pid"`
	State State  `json:"state"`
	Log   string `json:"log"`
	// AppLog is set if the testnet runs the application.
	AppLog    string    `json:"app_log,omitempty"`
	Condition Condition `json:"condition,omitzero"`
}

// Manifest describes the network as it is now.
func (n *Network) Manifest() Manifest {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.manifest()
}

func (n *Network) manifest() Manifest {
	m := Manifest{Dashboard: "http://" + n.address(0, dashboardOffset), ChainID: n.layout.ChainID}
	if current := n.outage.Load(); current != nil {
		m.Outage = string(current.Kind())
	}
	for index, p := range n.processes {
		member := Node{
			Name: nodeName(index), Home: nodeHome(n.dir, index), Log: n.logPath(index),
			RPC: "http://" + n.address(index, rpcOffset), State: Killed,
		}
		if p != nil {
			member.State = p.state()
		}
		member.Condition = n.machines[index].condition
		if app := n.machines[index].app; app != nil {
			member.Condition.App, member.AppLog = app.state(), app.logPath
		}
		if member.State.Alive() {
			member.PID = p.cmd.Process.Pid
		}
		m.Nodes = append(m.Nodes, member)
	}
	return m
}

// publish brings testnet.json up to date. The caller holds mu.
func (n *Network) publish() error {
	if !n.ready {
		return nil
	}
	return writeJSON(filepath.Join(n.dir, manifestFile), n.manifest())
}
