// Package testnet runs a network of node processes on loopback and applies faults to it from
// outside. Its subpackages check a chain, play fault scenarios and measure speed.
//
// These packages serve the oort command, which is their stable interface.
package testnet

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/cometbft/cometbft/types"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet/internal/fabric"
)

// MaxNodes bounds a local network, which needs a proxy for every ordered pair of nodes.
const MaxNodes = 32

// What a network has unless told otherwise.
const (
	DefaultApp        = "kv"
	DefaultValidators = 4
)

// A Shape is how one direction of a link treats what is sent over it.
type Shape = fabric.Shape

// A Roster lists a network's nodes. Validators are numbered first, then full nodes, then twins.
type Roster struct {
	Powers    []int64 `json:"powers"`
	FullNodes int     `json:"full_nodes"`
	// Twins names validators whose key one more node holds.
	Twins []int `json:"twins"`
}

// EqualPowers gives count validators the same power.
func EqualPowers(count int) []int64 { return slices.Repeat([]int64{10}, max(count, 0)) }

// Size counts the nodes.
func (r Roster) Size() int { return len(r.Powers) + r.FullNodes + len(r.Twins) }

// Validator says whose key a node holds, or false for a full node.
func (r Roster) Validator(node int) (int, bool) {
	if twin := node - len(r.Powers) - r.FullNodes; twin >= 0 {
		return r.Twins[twin], true
	}
	return node, node < len(r.Powers)
}

// Validate says what is wrong with the roster, if anything.
func (r Roster) Validate() error {
	if len(r.Powers) == 0 {
		return errors.New("a network needs at least one validator")
	}
	if r.FullNodes < 0 {
		return errors.New("the number of full nodes cannot be negative")
	}
	if r.FullNodes > MaxNodes || r.Size() > MaxNodes {
		return fmt.Errorf("a local network has at most %d nodes", MaxNodes)
	}
	for _, twin := range r.Twins {
		if twin < 0 || twin >= len(r.Powers) {
			return fmt.Errorf("there is no validator %d to twin: they are numbered 0 to %d", twin, len(r.Powers)-1)
		}
	}
	return validatePowers(r.Powers)
}

func validatePowers(powers []int64) error {
	room := types.MaxTotalVotingPower
	for _, power := range powers {
		if power < 1 || power > room {
			return fmt.Errorf("power %d is out of range: each must be at least 1, and their sum at most %d", power,
				types.MaxTotalVotingPower)
		}
		room -= power
	}
	return nil
}

// A Spec describes a network to start. When a directory is resumed, an empty Powers, FullNodes,
// Apps or BasePort means "as before".
type Spec struct {
	Roster
	// Binary is the program that nodes run. Empty means this one.
	Binary string
	// Apps is one built-in application's name, or an ABCI address for each node.
	Apps []string
	// AppCommand starts a node's application, in the place of Apps.
	AppCommand Command
	// PowerCommand prints the transaction that sets a validator's power. The kv application needs none.
	PowerCommand Command
	Genesis      Genesis
	// UpgradeTo is the program that the upgrade fault moves nodes to.
	UpgradeTo string
	// Lab prepares every node for faults of its disk, clock and honesty. Planned does so for those that it holds.
	Lab     bool
	Planned []Fault
	// Load starts the dashboard's load of key=value transactions.
	Load bool
	// Stop, if set, is how "testnet down" ends the supervisor.
	Stop func()
	// Settings are "section.key=value" lines for every node's config.toml.
	Settings []string
	// BasePort is the first of ten ports a node. Zero picks a free range: the usual one if
	// UsualPorts is set and it is free.
	BasePort   int
	UsualPorts bool
	// MaxGas, if above zero, is a new chain's limit for a block.
	MaxGas int64
	// Links is the shape that every link starts with, and Seed fixes their jitter.
	Links Shape
	Seed  uint64
	// Upload, if above zero, bounds the bytes a second that each node sends on all its links together.
	Upload int64
	// Setup is applied before any node starts. A node killed here waits for a restart.
	Setup []Fault
	// Configure writes a node's config.toml. Nil writes Oort's.
	Configure func(Wiring) error
	// Crashed, if set, hears of each node that ends by itself once the network is ready.
	Crashed func(error)
}

// complete fills in the defaults, and finds what is wrong before any file is touched.
func (s *Spec) complete() (err error) {
	if s.Binary == "" {
		s.Binary, err = os.Executable()
		if err != nil {
			return err
		}
	}
	if s.Links.Delay < 0 || s.Links.Jitter < 0 {
		return errors.New("delay and jitter cannot be negative")
	}
	if err := s.checkPrograms(); err != nil {
		return err
	}
	if s.Configure != nil {
		return nil
	}
	s.Configure = configureOort
	return ValidateSettings(s.Settings)
}

// checkPrograms finds mistakes in what the user asks to have run.
func (s *Spec) checkPrograms() error {
	if s.AppCommand != "" && len(s.Apps) > 0 {
		return errors.New("give --app or --app-cmd, not both")
	}
	for _, program := range []string{s.Binary, cmp.Or(s.UpgradeTo, s.Binary)} {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("nodes cannot run %s: name a program that exists (%w)", program, err)
		}
	}
	return cmp.Or(
		s.AppCommand.check("--app-cmd", directory{}.appValues(0)),
		s.PowerCommand.check("--power-cmd", powerValues(0, nil, 0)),
		s.Genesis.Command.check("--genesis-cmd", genesisValues("", 0)),
	)
}

func validateApps(apps []string, size int) error {
	if len(apps) == 1 && isBuiltIn(apps[0]) {
		if !slices.Contains(node.BuiltInApps(), apps[0]) {
			return fmt.Errorf("there is no built-in application %q: use one of %s, or start your own with --app-cmd", apps[0],
				strings.Join(node.BuiltInApps(), ", "))
		}
		return nil
	}
	if len(apps) != size || slices.ContainsFunc(apps, isBuiltIn) || slices.Contains(apps, "") {
		return fmt.Errorf("the application must be one built-in name, such as kv, or an ABCI address for each of the "+
			"%d nodes, not %q",
			size, strings.Join(apps, ","))
	}
	for i, address := range apps {
		if slices.Index(apps, address) != i {
			return fmt.Errorf("two nodes cannot share the application at %s: start one for each", address)
		}
	}
	return nil
}

func isBuiltIn(app string) bool { return app != "" && !strings.Contains(app, ":") }

// wiredKeys are the settings that a testnet chooses for each node, and what to use instead.
var wiredKeys = map[string]string{
	"proxy_app":            "use --app",
	"rpc.laddr":            "use --base-port",
	"p2p.laddr":            "use --base-port",
	"p2p.external_address": "all traffic must pass through its links",
	"p2p.persistent_peers": "all traffic must pass through its links",
	"p2p.seeds":            "all traffic must pass through its links",
	"p2p.pex":              "all traffic must pass through its links",
}

// ValidateSettings tries "section.key=value" lines on a default configuration.
func ValidateSettings(settings []string) error {
	config := node.DefaultConfig(".")
	for _, setting := range settings {
		key, _, _ := strings.Cut(setting, "=")
		if remedy, wired := wiredKeys[strings.ToLower(strings.TrimSpace(key))]; wired {
			return fmt.Errorf("the testnet sets %s itself: %s", key, remedy)
		}
	}
	return applySettings(config, settings)
}

func applySettings(config *node.Config, settings []string) error {
	for _, setting := range settings {
		if err := config.Set(setting); err != nil {
			return err
		}
	}
	return config.Validate()
}
