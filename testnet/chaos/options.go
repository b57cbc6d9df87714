package chaos

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/testnet"
)

const (
	maxRate    = 10_000
	maxSenders = 256
)

// Options say how to play a scenario.
type Options struct {
	// Dir is a new or empty directory for the nodes.
	Dir string
	// These are as in a testnet.Spec.
	Binary, UpgradeTo        string
	Apps                     []string
	AppCommand, PowerCommand testnet.Command
	Genesis                  testnet.Genesis
	BasePort                 int

	// Seed fixes the load and the jitter. The timing of real processes still varies.
	Seed uint64
	// The transactions come from the first of these that is set. The command prints them, one a line.
	TxCommand testnet.Command
	TxFile    string
	Workload  Workload
	// Senders, if above zero, is a number of senders that each see a transaction into a block before
	// they send their next.
	Senders int
	// Rate is in transactions a second.
	Rate int
	// Patience is how long a quorum may take to commit before that counts as a violation.
	Patience time.Duration
	// CheckCommand runs once the other checks have, and fails the run if it fails.
	CheckCommand testnet.Command

	// Command is the program and its flags, without the scenario, --seed, --txs and --dir. If it is set, a
	// report says how to replay its run.
	Command []string

	// Ready and PhaseEnded may be nil. The run waits for them.
	Ready      func(testnet.Manifest)
	PhaseEnded func(Phase)

	txText []byte // of TxFile
}

// readTxFile does so only once, since the file may be a pipe.
func (o *Options) readTxFile() (err error) {
	if o.TxFile != "" && o.txText == nil {
		o.txText, err = textfile.Read(o.TxFile)
	}
	return err
}

func (o Options) spec() testnet.Spec {
	return testnet.Spec{
		Binary: o.Binary, UpgradeTo: o.UpgradeTo, Apps: o.Apps, AppCommand: o.AppCommand, PowerCommand: o.PowerCommand,
		Genesis: o.Genesis, BasePort: o.BasePort, Seed: o.Seed,
	}
}

// plan finds all that is wrong with a run before anything starts.
func (o Options) plan(scenario Scenario) (spec testnet.Spec, steps []step, err error) {
	spec = o.spec()
	spec.Roster, spec.Settings = scenario.Roster, scenario.Settings
	spec.Links = testnet.Shape{Delay: scenario.Delay, Jitter: scenario.Jitter}
	spec.Setup, steps, err = scenario.compile()
	if err != nil {
		return spec, nil, err
	}
	spec.Planned = append(spec.Planned, spec.Setup...)
	for _, next := range steps {
		if next.fault != nil {
			spec.Planned = append(spec.Planned, *next.fault)
		}
	}
	for _, fault := range spec.Planned {
		if err := spec.Allows(fault); err != nil {
			return spec, nil, fmt.Errorf("%q: %w", fault, err)
		}
	}
	return spec, steps, o.validate()
}

func (o Options) validate() error {
	switch {
	case o.Rate < 1 || o.Rate > maxRate || o.Patience <= 0:
		return fmt.Errorf("the rate must be between 1 and %d, and the patience above zero", maxRate)
	case o.Senders < 0 || o.Senders > maxSenders:
		return fmt.Errorf("--senders must be between 0 and %d", maxSenders)
	case o.TxCommand == "" && o.TxFile == "" && (o.Senders > 0 || o.Workload == nil):
		return errors.New("the senders need transactions: give --txs or --txs-cmd")
	}
	_, err := o.workload(0)
	return cmp.Or(err, o.TxCommand.Check("--txs-cmd", txCommandNames...),
		o.CheckCommand.Check("--check-cmd", checkCommandNames...))
}
