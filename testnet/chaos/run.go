package chaos

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/cometbft/cometbft/types"
	"golang.org/x/time/rate"

	"github.com/oortbft/oort/node"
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
	Healthy    = "nodes are healthy"
	StillLive  = "a last transaction commits"
	SameAnswer = "ProcessProposal agrees"
	OwnCheck   = "your own check"
)

const (
	// leastJudged is the shortest wait that demands progress. Shorter ones let faults follow
	// each other faster than the network recovers.
	leastJudged = time.Second
	// drainTime is how long calls that are open at the end may take to be answered.
	drainTime = 2 * time.Second
)

type runner struct {
	Options
	base     testnet.Shape
	network  *testnet.Network
	observer *observer
	load     *load
	phases   []Phase
	applied  []string // since the last phase
	played   int      // steps
	marks    []Mark
	replay   string
	// emptyBlocks says that the chain owes blocks even without transactions.
	emptyBlocks bool

	// addresses are those of the nodes' keys, and validators the newest set seen.
	addresses    []types.Address
	validators   []*types.Validator
	validatorsAt int64
	// reliableFrom is, by node, the height at which it has got over a loss of memory.
	reliableFrom []int64
	// skew is the most that any clock has been ahead.
	skew time.Duration

	progress, health, live check.Result
	healthAsked            int

	mu      sync.Mutex
	crashes check.Result
}

// Run plays the scenario and checks the outcome. An error means that it could not, and violations
// are in the report.
func Run(ctx context.Context, scenario Scenario, options Options) (*Report, error) {
	if err := options.readTxFile(); err != nil {
		return nil, err
	}
	spec, steps, err := options.plan(scenario)
	if err != nil {
		return nil, err
	}
	r := &runner{
		Options: options, base: spec.Links, reliableFrom: make([]int64, scenario.Size()),
		progress: check.Result{Name: Progress}, health: check.Result{Name: Healthy}, live: check.Result{Name: StillLive},
		crashes: check.Result{Name: NoCrash},
	}
	for _, fault := range spec.Setup {
		r.applied, r.marks = append(r.applied, fault.String()), append(r.marks, Mark{Fault: fault.String()})
	}
	spec.Crashed = r.crashed
	r.network, err = testnet.Start(options.Dir, spec)
	if err != nil {
		return nil, err
	}
	defer r.network.Close()
	r.replay, err = options.saveReplay(scenario)
	if err != nil {
		return nil, err
	}
	config, err := node.LoadConfig(r.network.Wiring(0).Home)
	if err != nil {
		return nil, err
	}
	r.emptyBlocks = config.Consensus.CreateEmptyBlocks
	for index := range scenario.Size() {
		key, err := r.network.Key(index)
		if err != nil {
			return nil, err
		}
		r.addresses = append(r.addresses, key.Address())
	}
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

// play runs the steps under load, repairs the network, and sees that the chain is still alive.
func (r *runner) play(ctx context.Context, steps []step) (err error) {
	var background, sent sync.WaitGroup
	defer background.Wait()
	defer sent.Wait()
	ctx, abort := context.WithCancelCause(ctx)
	defer func() {
		err = cmp.Or(context.Cause(ctx), err)
		abort(nil)
	}()

	start, size := time.Now(), r.network.Roster().Size()
	r.observer = &observer{start: start, sightings: make([][]Sighting, size), holds: map[int]blockRange{}}
	r.load = &load{
		network: r.network, observer: r.observer, start: start, pace: rate.NewLimiter(rate.Limit(r.Rate), 1),
		ordered: r.Senders > 0, unconfirmed: map[types.TxKey]int{},
	}
	for index := range size {
		r.observer.look(ctx, index, r.network.Client(index))
		background.Go(func() { r.observer.follow(ctx, index, r.network.Client(index)) })
	}
	r.noteSkew()
	r.topology(ctx) // learns the validators while there are nodes to ask
	calling, hangUp := context.WithCancel(ctx)
	defer hangUp()
	sending, stopSending := context.WithCancel(calling)
	defer stopSending()
	senders := make([]*sender, max(r.Senders, 1))
	for i := range senders {
		items := make(chan item)
		senders[i] = &sender{load: r.load, items: items, random: rand.New(rand.NewPCG(r.Seed+uint64(i), 1)), node: i % size}
		background.Go(func() {
			if err := r.supply(ctx, i, items); err != nil {
				abort(err)
			}
		})
		sent.Go(func() { senders[i].run(calling, sending) })
	}

	if err := r.perform(ctx, steps); err != nil {
		return err
	}
	if err := r.repair(ctx); err != nil {
		return err
	}
	stopSending()
	defer time.AfterFunc(drainTime, hangUp).Stop()
	sent.Wait()
	return r.conclude(ctx, senders[0])
}

// perform stops early once the chain is stuck, which the remaining steps would only repeat.
func (r *runner) perform(ctx context.Context, steps []step) error {
	for _, next := range steps {
		var err error
		switch {
		case r.stuck():
			return nil
		case next.fault == nil:
			err = r.hold(ctx, next.wait)
		default:
			err = r.apply(ctx, *next.fault)
		}
		r.played++
		if err != nil && !r.anyCrashed() {
			return fmt.Errorf("step %d: %w", r.played, err)
		}
	}
	return ctx.Err()
}

// apply gives a fault that needs an answer from some node the time that nodes take to start.
func (r *runner) apply(ctx context.Context, fault testnet.Fault) error {
	r.note(fault.String())
	err := r.network.Apply(fault)
	deadline := time.Now().Add(r.Patience)
	for errors.Is(err, testnet.ErrNoAnswer) && time.Now().Before(deadline) && testnet.Sleep(ctx, retryPause) == nil {
		err = r.network.Apply(fault)
	}
	if err != nil {
		return err
	}
	for _, index := range fault.Forgetful() {
		r.reliableFrom[index] = r.observer.highest() + forgetfulFor
		r.observer.forget(index)
	}
	r.noteSkew()
	return r.demandPower(ctx, fault)
}

func (r *runner) note(fault string) {
	r.applied = append(r.applied, fault)
	r.marks = append(r.marks, Mark{At: time.Since(r.observer.start), Fault: fault})
}

func (r *runner) noteSkew() {
	var least, most time.Duration
	for _, member := range r.network.Manifest().Nodes {
		least, most = min(least, member.Condition.Clock), max(most, member.Condition.Clock)
	}
	r.skew = max(r.skew, most-least)
}

func (r *runner) anyCrashed() bool {
	return slices.ContainsFunc(r.network.Manifest().Nodes, func(n testnet.Node) bool {
		return n.State == testnet.Crashed || n.Condition.App == testnet.Crashed
	})
}

// repair ends whatever faults are still in force, and gives the whole network a last phase.
func (r *runner) repair(ctx context.Context) error {
	var repairs []string
	if r.topology(ctx).reshaped(r.base) {
		repairs = []string{
			"heal", "delay " + r.base.Delay.String(), "jitter " + r.base.Jitter.String(), "bandwidth unlimited",
		}
	}
	if r.network.Manifest().Outage != "" {
		repairs = append(repairs, "outage off")
	}
	for index, member := range r.network.Manifest().Nodes {
		repairs = append(repairs, member.Repairs(index)...)
	}
	if repairs != nil {
		r.note("end all faults")
	}
	for _, text := range repairs {
		fault, err := testnet.ParseFault(text, len(r.addresses))
		if err == nil {
			err = r.network.Apply(fault)
		}
		if err != nil && !r.anyCrashed() {
			return err
		}
	}
	if last := len(r.phases) - 1; r.applied == nil && last >= 0 && (r.stuck() || r.phases[last].Length() >= leastJudged) {
		return nil
	}
	return r.hold(ctx, leastJudged)
}

// conclude demands, whatever has gone before, a new transaction in a block, and that block on every node.
func (r *runner) conclude(ctx context.Context, last *sender) error {
	owed := r.observer.highest() + 1
	switch outcome, tried := r.sendLast(ctx, last); {
	case r.quorumLost(ctx):
		r.live.NotJudged("no quorum is left without the nodes that have crashed or cannot catch up")
	case !tried:
		r.live.Failf("there was none to send: --txs-cmd must keep printing, or end")
	case outcome.stage == succeeded || outcome.stage == failed:
		r.live.Summary = "sent after every fault had ended"
	case outcome.stage == refused && r.Senders == 0:
		r.live.Failf("sent after every fault had ended, it was %s\nIf transactions must come in order, give --senders",
			outcome)
	default:
		r.live.Failf("sent after every fault had ended, it was %s", outcome)
	}
	for _, call := range r.load.calls {
		owed = max(owed, call.Height)
	}
	return r.demand(ctx, r.survivors, owed, "at the end")
}

// sendLast gives up once the patience or the quorum is gone.
func (r *runner) sendLast(ctx context.Context, last *sender) (outcome txOutcome, tried bool) {
	var watching sync.WaitGroup
	defer watching.Wait()
	finishing, giveUp := context.WithTimeout(ctx, r.patience())
	defer giveUp()
	watching.Go(func() {
		defer giveUp()
		for finishing.Err() == nil && !r.quorumLost(ctx) {
			_ = testnet.Sleep(finishing, reviewInterval)
		}
	})
	return last.finish(finishing)
}

// quorumLost says that the chain need not commit, because of nodes that no repair brings back.
func (r *runner) quorumLost(ctx context.Context) bool {
	return r.anyLost() && r.followers(ctx).IsEmpty()
}

func (r *runner) anyLost() bool { return r.anyCrashed() || !r.stranded().IsEmpty() }

func (r *runner) stranded() quorum.Set { return quorum.Where(len(r.addresses), r.observer.stranded) }
