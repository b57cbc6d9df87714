package testnet

import (
	"github.com/oortbft/oort/testnet/internal/homes"
	"github.com/oortbft/oort/testnet/internal/machine"
	"github.com/oortbft/oort/testnet/internal/portrange"
)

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

func describeNode(dir directory, index int, status machine.Status) Node {
	return Node{
		Name: homes.Name(index), Home: dir.home(index), RPC: dir.url(index, portrange.RPC),
		PID: status.PID, State: State(status.Node), Log: status.Log, AppLog: status.AppLog,
		Condition: Condition{
			App: State(status.App), AppDelay: status.AppDelay, DiskDelay: status.DiskDelay, DiskFull: status.DiskFull,
			Clock: status.Clock, Hostile: string(status.Hostility), Upgraded: status.Upgraded,
		},
	}
}
