// Package faulty runs a real node with a clock that is wrong, or as a hostile validator. Only a local
// testnet starts one: "oort start" never reaches this code.
package faulty

import (
	"encoding/json"
	"os"
	"path/filepath"
	"time"

	"github.com/cometbft/cometbft/libs/tempfile"
)

// A testnet may run another release's program, so these two names cannot change.
const (
	// Command is the hidden verb of "oort testnet" that runs such a node.
	Command    = "lab-node"
	ordersFile = "config/lab.json"
)

// A Hostility is a way to misbehave. The empty one is honest.
type Hostility string

// The ways to misbehave.
const (
	Equivocate Hostility = "equivocate" // show half of the peers a second precommit, for another block
	Withhold   Hostility = "withhold"   // propose, and sign no vote
	Late       Hostility = "late"       // hold everything up before each vote
	Flood      Hostility = "flood"      // repeat its last precommit without end
)

// Hostilities lists them.
var Hostilities = []Hostility{Equivocate, Withhold, Late, Flood}

// Orders are how a node is to behave. It looks for new ones before each vote.
type Orders struct {
	Ahead     time.Duration `json:"ahead"`
	Hostility Hostility     `json:"hostility"`
}

// Write gives the orders to the node in home.
func (o Orders) Write(home string) error {
	text, err := json.Marshal(o)
	if err != nil {
		return err
	}
	return tempfile.WriteFileAtomic(filepath.Join(home, ordersFile), text, 0o600)
}

// ReadOrders takes a file that cannot be read for no orders.
func ReadOrders(home string) (o Orders) {
	if text, err := os.ReadFile(filepath.Join(home, ordersFile)); err == nil {
		_ = json.Unmarshal(text, &o)
	}
	return o
}
