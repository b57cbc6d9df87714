package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/oortbft/oort/node"
	"github.com/oortbft/oort/testnet"
)

const (
	application = "persistent_kvstore"
	// commitTimeout replaces the ten seconds of both engines, so that slow commits can be measured.
	commitTimeout = time.Minute
	startTimeout  = 2 * time.Minute
	pollInterval  = 20 * time.Millisecond

	// A transaction holds its key and a value, and fits both engines' mempool.max_tx_bytes.
	minTxSize, maxTxSize = 2 * keySize, 1 << 20
	maxUploadMbit        = 1_000_000
	bytesPerMbit         = 1_000_000 / 8
)

// Options say how to run the cases.
type Options struct {
	// Oort and CometBFT are the programs. An empty Oort means this one.
	Oort, CometBFT string
	// Baseline, if set, is another oort program to measure beside the first.
	Baseline string
	// Dir holds the nodes while they run, so its disk is the one measured.
	Dir string
	// Duration is how long each contender is measured, before a case's own multiple.
	Duration time.Duration
	Seed     uint64
	// OortSettings and CometSettings are "section.key=value" lines beyond what the cases set.
	OortSettings, CometSettings []string
	// Profile writes a CPU and an allocation profile of an Oort node for each case and contender into Dir.
	Profile bool
	// These change every case, which then has no targets. TxSize is in bytes, and UploadMbit is the megabits a
	// second that each node can send. SleepingApp takes time as a real application does, and no CPU.
	TxSize, UploadMbit int
	SleepingApp        bool
}

// changes describes what the options change in every case.
func (o Options) changes() (changes []string) {
	if o.TxSize > 0 {
		changes = append(changes, fmt.Sprintf("transactions of %d bytes", o.TxSize))
	}
	if o.UploadMbit > 0 {
		changes = append(changes, fmt.Sprintf("an upload of %d Mbit/s", o.UploadMbit))
	}
	if o.SleepingApp {
		changes = append(changes, "the sleeping application")
	}
	return changes
}

// Validate finds bad settings before any time is spent.
func (o Options) Validate() error {
	if o.Duration < time.Second {
		return errors.New("the duration must be at least 1s")
	}
	if o.TxSize != 0 && (o.TxSize < minTxSize || o.TxSize > maxTxSize) {
		return fmt.Errorf("--tx-size must be between %d and %d bytes", minTxSize, maxTxSize)
	}
	if o.UploadMbit < 0 || o.UploadMbit > maxUploadMbit {
		return fmt.Errorf("--upload-mbit must be between 1 and %d, or 0 for no limit", maxUploadMbit)
	}
	_, err := cometConfig(Tuned, false, o.CometSettings)
	return cmp.Or(err, testnet.ValidateSettings(o.OortSettings))
}

// A trial is one contender's network in one case.
type trial struct {
	Options
	Case
	contender string
	network   *testnet.Network
	// rotation is the validators in the order in which CometBFT makes them proposer.
	rotation []int
	live     []int
	result   Result
}

// Run measures one contender in one case, on a new network. What went wrong is in the result.
func Run(ctx context.Context, c Case, contender string, options Options) Result {
	c = c.changedBy(options)
	t := &trial{Options: options, Case: c, contender: contender, result: Result{Contender: contender}}
	t.Duration *= time.Duration(max(c.stretch, 1))
	t.txSize = cmp.Or(c.txSize, usualTxSize)
	var err error
	t.result.Backlog = c.backlog
	if c.Measure == Throughput && c.backlog == 0 {
		err = t.chooseLoad(ctx)
	}
	if err == nil {
		err = t.onNewNetwork(ctx, map[Measure]func(context.Context) error{
			Latency: t.measureLatency, Throughput: t.measureThroughput, BlockRate: t.measureBlockRate,
			ByMempool: t.measureByMempool, ByChain: t.measureByChain, Delays: t.measureDelays, Shares: t.measureShares,
		}[c.Measure])
	}
	if err != nil && ctx.Err() == nil {
		return Result{Contender: contender, Error: err.Error()}
	}
	return t.result
}

// onNewNetwork keeps the network's directory only if the measurement fails.
func (t *trial) onNewNetwork(ctx context.Context, measure func(context.Context) error) error {
	dir, err := os.MkdirTemp(t.Dir, t.Name+"-"+t.contender+"-")
	if err != nil {
		return err
	}
	err = t.run(ctx, dir, measure)
	if err != nil && ctx.Err() == nil {
		return fmt.Errorf("%w (the logs are in %s)", err, dir)
	}
	return cmp.Or(err, os.RemoveAll(dir))
}

func (t *trial) run(ctx context.Context, dir string, measure func(context.Context) error) (err error) {
	ctx, abort := context.WithCancelCause(ctx)
	defer abort(nil)
	spec := t.spec()
	spec.Crashed = abort
	if t.sleeping {
		spec.Apps, err = serveSleepingApps(ctx, t.validators)
		if err != nil {
			return err
		}
	}
	t.network, err = testnet.Start(dir, spec)
	if err != nil {
		return err
	}
	defer func() {
		// Nothing is to be kept, and a loaded node may take seconds to stop cleanly.
		_ = t.network.Do(ctx, "kill all")
		t.network.Close()
	}()
	if err := t.prepare(ctx); err != nil {
		return err
	}
	err = measure(ctx)
	return cmp.Or(context.Cause(ctx), err)
}

func (t *trial) spec() testnet.Spec {
	spec := testnet.Spec{
		Roster: testnet.Roster{Powers: t.powers()}, Apps: []string{application}, Seed: t.Seed,
		Settings: []string{"rpc.timeout_broadcast_tx_commit=" + commitTimeout.String(), "rpc.max_subscription_clients=900"},
	}
	spec.Upload = int64(t.uploadMbit) * bytesPerMbit
	if room := 2 * batchSize * t.txSize; room > 1_000_000 { // the default, which a batch would not fit
		spec.Settings = append(spec.Settings, fmt.Sprint("rpc.max_body_bytes=", room))
	}
	if t.noIndex {
		spec.Settings = append(spec.Settings, "tx_index.indexer=null")
	}
	if t.Measure == ByMempool || t.Measure == ByChain {
		spec.MaxGas = scaleBlock // the application wants 1 for each transaction
	}
	if isCometBFT(t.contender) {
		spec.Binary, spec.Settings = t.CometBFT, slices.Concat(spec.Settings, t.cometSettings, t.CometSettings)
		spec.Configure = t.configureComet
		return spec
	}
	// The testnet writes acs.first_round = "agreement", and for its own application acs.merge = "always".
	if t.sleeping && t.contender != Baseline {
		spec.Settings = append(spec.Settings, "acs.merge=always")
	}
	spec.Binary = t.Oort
	spec.Settings = slices.Concat(spec.Settings, oortSettings[t.contender], t.oortSettings, t.OortSettings)
	if t.contender == Baseline {
		spec.Binary, spec.Configure = t.Baseline, configureBaseline
	} else if t.Profile {
		spec.Settings = append(spec.Settings, "rpc.pprof_laddr=127.0.0.1:0")
	}
	return spec
}

// prepare starts from plain links and all validators, and then makes the network that of the case.
func (t *trial) prepare(ctx context.Context) (err error) {
	starting, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if err := t.network.WaitReady(starting, nil); err != nil {
		return err
	}
	if err := t.awaitMesh(starting); err != nil {
		return err
	}
	t.rotation, err = rotationOf(t.network)
	if err != nil {
		return err
	}
	faults := []string{"delay " + t.delay.String(), "jitter " + t.jitter.String()}
	t.live = slices.Clone(t.rotation)
	if t.world || t.skewed {
		// The rotation follows from random keys, and every contender must get its calls at the same nodes.
		slices.Sort(t.live)
	}
	if t.world {
		faults = []string{"delay world"}
	}
	for k := range t.down {
		victim := t.victim(k, t.rotation)
		faults = append(faults, fmt.Sprint("kill ", victim))
		t.live = slices.DeleteFunc(t.live, func(node int) bool { return node == victim })
	}
	if t.slowOne > 0 {
		faults = append(faults, fmt.Sprint("delay ", t.slowOne, " ", t.live[len(t.live)-1]))
	}
	if t.outage != "" {
		faults = append(faults, "outage "+string(t.outage))
	}
	for _, fault := range faults {
		if err := t.network.Do(ctx, fault); err != nil {
			return err
		}
	}
	return nil
}

// awaitMesh waits until every node has every link and has stopped catching up.
func (t *trial) awaitMesh(ctx context.Context) error {
	for index := range t.validators {
		err := poll(ctx, func() bool {
			info, infoErr := t.network.Client(index).NetInfo(ctx)
			status, statusErr := t.network.Client(index).Status(ctx)
			return infoErr == nil && statusErr == nil && info.NPeers == t.validators-1 && !status.SyncInfo.CatchingUp
		})
		if err != nil {
			return fmt.Errorf("waiting for node%d to join all the others: %w", index, err)
		}
	}
	return nil
}

func poll(ctx context.Context, done func() bool) error {
	for !done() {
		if err := testnet.Sleep(ctx, pollInterval); err != nil {
			return err
		}
	}
	return nil
}

// rotationOf relies on equal powers, with which CometBFT goes through the validators by address.
func rotationOf(network *testnet.Network) (rotation []int, err error) {
	genesis, err := node.LoadGenesis(filepath.Join(network.Wiring(0).Home, "config", "genesis.json"))
	if err != nil {
		return nil, err
	}
	for index := range genesis.Validators {
		rotation = append(rotation, index)
	}
	slices.SortFunc(rotation, func(a, b int) int {
		return slices.Compare(genesis.Validators[a].Address, genesis.Validators[b].Address)
	})
	return rotation, nil
}

// witness is the live node from which the chain is read.
func (t *trial) witness() *testnet.Client { return t.network.Client(t.live[0]) }
