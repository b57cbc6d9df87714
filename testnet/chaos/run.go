package chaos

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

// The names of the checks that need to know the faults.
const (
	Progress   = "progress with a quorum"
	NoProgress = "none without a quorum"
	NoCrash    = "no node crashed"
	LoadTaken  = "the load was committed"
)

const (
	// leastJudged is the shortest wait that demands progress. Shorter ones let faults follow
	// each other faster than the network recovers.
	leastJudged = time.Second
	// drainTime is how long calls that are open at the end may take to be answered.
	drainTime = 2 * time.Second
	maxRate   = 10_000
)

// Options say how to play a scenario.
type Options struct {
	// Dir is a new or empty directory for the nodes. Binary and Apps are as in a testnet.Spec.
	Dir, Binary string
	Apps        []string
	// Seed fixes the load and the jitter. The timing of real processes still varies.
	Seed     uint64
	Workload Workload
	// Rate is in transactions a second.
	Rate int
	// Patience is how long a quorum may take to commit before that counts as a violation.
	Patience time.Duration
	// Ready and PhaseEnded may be nil. The run waits for them.
	Ready      func(testnet.Manifest)
	PhaseEnded func(Phase)
}

type runner struct {
	Options
	base     testnet.Shape
	network  *testnet.Network
	observer *observer
	load     *load
	phases   []Phase
	applied  []string // since the last phase
	progress check.Result

	mu      sync.Mutex
	crashes check.Result
}

// Run plays the scenario and checks the outcome. An error means that it could not, and violations
// are in the report.
func Run(ctx context.Context, scenario Scenario, options Options) (*Report, error) {
	setup, steps, err := scenario.compile()
	if err != nil {
		return nil, err
	}
	if options.Rate < 1 || options.Rate > maxRate || options.Patience <= 0 {
		return nil, fmt.Errorf("the rate must be between 1 and %d, and the patience above zero", maxRate)
	}
	r := &runner{
		Options: options, base: testnet.Shape{Delay: scenario.Delay, Jitter: scenario.Jitter},
		progress: check.Result{Name: Progress}, crashes: check.Result{Name: NoCrash},
	}
	for _, fault := range setup {
		r.applied = append(r.applied, fault.String())
	}
	r.network, err = testnet.Start(options.Dir, testnet.Spec{
		Roster: scenario.Roster, Binary: options.Binary, Apps: options.Apps, Settings: scenario.Settings,
		Links: r.base, Seed: options.Seed, Setup: setup, Crashed: r.crashed,
	})
	if err != nil {
		return nil, err
	}
	defer r.network.Close()
	starting, cancel := context.WithTimeout(ctx, max(options.Patience, time.Minute))
	defer cancel()
	if err := r.network.WaitReady(starting, nil); err != nil {
		return nil, err
	}
	if r.Ready != nil {
		r.Ready(r.network.Manifest())
	}
	if err := r.play(ctx, steps); err != nil {
		return nil, err
	}
	return r.judge(ctx, scenario)
}

func (r *runner) crashed(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.crashes.Failf("%v", err)
}

// play runs the steps under load, repairs the network, and lets every node catch up.
func (r *runner) play(ctx context.Context, steps []step) error {
	var background sync.WaitGroup
	defer background.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	start, size := time.Now(), r.network.Roster().Size()
	r.observer, r.load = &observer{start: start, sightings: make([][]Sighting, size)}, &load{network: r.network, start: start}
	for index := range size {
		r.observer.look(ctx, index, r.network.Client(index))
		background.Go(func() { r.observer.follow(ctx, index, r.network.Client(index)) })
	}
	calling, hangUp := context.WithCancel(ctx)
	defer hangUp()
	sending, stopSending := context.WithCancel(calling)
	defer stopSending()
	loadEnded := make(chan struct{})
	background.Go(func() {
		r.load.run(calling, sending, r.Options)
		close(loadEnded)
	})

	if err := r.perform(ctx, steps); err != nil {
		return err
	}
	if err := r.repair(ctx); err != nil {
		return err
	}
	stopSending()
	defer time.AfterFunc(drainTime, hangUp).Stop()
	<-loadEnded
	return r.converge(ctx)
}

// perform stops early once the chain is stuck, which the remaining steps would only repeat.
func (r *runner) perform(ctx context.Context, steps []step) error {
	for _, next := range steps {
		var err error
		switch {
		case r.progress.Failures > 0:
			return nil
		case next.fault == nil:
			err = r.hold(ctx, next.wait)
		default:
			r.applied = append(r.applied, next.fault.String())
			err = r.network.Apply(*next.fault)
		}
		if err != nil && !r.anyCrashed() {
			return err
		}
	}
	return ctx.Err()
}

func (r *runner) anyCrashed() bool {
	return slices.ContainsFunc(r.network.Manifest().Nodes, func(n testnet.Node) bool { return n.State == testnet.Crashed })
}

// repair ends whatever faults are still in force, and sees that the whole network commits.
func (r *runner) repair(ctx context.Context) error {
	var repairs []string
	links := topologyOf(r.network)
	if links.running = quorum.Below(links.Size()); links.faulty(r.base) {
		repairs = []string{"heal", "delay " + r.base.Delay.String(), "jitter " + r.base.Jitter.String(), "bandwidth unlimited"}
	}
	for index, member := range r.network.Manifest().Nodes {
		switch member.State {
		case testnet.Paused:
			repairs = append(repairs, "resume "+list(index))
		case testnet.Killed:
			repairs = append(repairs, "restart "+list(index))
		case testnet.Running, testnet.Crashed:
		}
	}
	for _, text := range repairs {
		if err := r.network.Do(ctx, text); err != nil && !r.anyCrashed() {
			return err
		}
	}
	if repairs != nil {
		r.applied = append(r.applied, "end all faults")
	}
	if last := len(r.phases) - 1; r.applied == nil && last >= 0 && r.phases[last].Length() >= leastJudged {
		return nil
	}
	return r.hold(ctx, leastJudged)
}
