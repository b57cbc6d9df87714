package experiments

import (
	"context"
	"crypto/sha256"
	"fmt"
	"runtime"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// A costCase is one ACS on 32-byte values, as at one height of a chain, with equal message delays.
type costCase struct {
	n, earlyRounds int
	sharing        acs.Sharing
	thirdDown      bool
}

// cost is that of one validator.
type cost struct{ delays, messages, kilobytes, milliseconds float64 }

func costExperiment(ctx context.Context, options Options) (Report, error) {
	report := Report{
		Chart: Chart{title: "What one validator sends for one ACS, with all validators up", xAxis: "validators", yAxis: "kB", logarithmic: true},
		Notes: []string{
			"Values are 32 bytes. A height runs an ACS only if its first round fails, and adds transactions, signatures and framing.",
			"Messages and bytes count each receiver, until the network falls silent. The engine packs messages into frames.",
			"CPU is the least of three replays of one validator's inputs, without the simulator or background garbage collection.",
		},
	}
	for _, mode := range []struct {
		name        string
		earlyRounds int
		sharing     acs.Sharing
		sizes       []int
	}{
		{"Early rounds", 3, acs.Hash, []int{4, 7, 10, 16, 31, 64, 100}},
		{"Main protocol, hash sharing", 0, acs.Hash, []int{4, 7, 10, 16, 31, 64}},
		{"Main protocol, statistical sharing", 0, acs.Statistical, []int{4, 7, 10}},
	} {
		table := newTable(mode.name+": means for one validator and one ACS", "n", "down", "runs", "delays", "messages sent", "kB sent", "CPU ms")
		for _, n := range mode.sizes {
			for _, thirdDown := range []bool{false, true} {
				if n > options.Largest {
					continue
				}
				c := costCase{n, mode.earlyRounds, mode.sharing, thirdDown}
				runs := options.trialsAt(n, 2)
				average, err := c.average(ctx, options, runs)
				if err != nil {
					return Report{}, err
				}
				table.add(strconv.Itoa(n), strconv.Itoa(c.down().Len()), strconv.Itoa(runs),
					decimal(average.delays, 1), decimal(average.messages, 0), decimal(average.kilobytes, 1), decimal(average.milliseconds, 2))
				if !thirdDown {
					report.Chart.add(mode.name, strconv.Itoa(n), exactly(average.kilobytes))
				}
			}
		}
		report.Tables = append(report.Tables, table)
	}
	return report, nil
}

func (c costCase) down() quorum.Set {
	return quorum.Where(c.n, func(i int) bool { return c.thirdDown && i >= c.n-(c.n-1)/3 })
}

func (c costCase) average(ctx context.Context, options Options, runs int) (average cost, err error) {
	for trial := range runs {
		setup := sim.Setup{Validators: quorum.Equal(c.n), Seed: options.seed(c.n, trial), Faulty: c.down(), Behaviour: sim.Silent, Patient: true}
		var recorded *recorder
		result, err := simulate(ctx, setup, func(seat sim.Seat) sim.Node {
			if seat.Self > 0 {
				return c.host(seat, setup.Seed)
			}
			recorded = &recorder{rebuild: func() sim.Node { return c.host(seat, setup.Seed) }}
			recorded.Node = recorded.rebuild()
			return recorded
		})
		if err != nil {
			return cost{}, err
		}
		perRun, perValidator := 1/float64(runs), 1/float64(runs*(c.n-c.down().Len()))
		average.delays += float64(result.Delays) * perRun
		average.messages += float64(result.Messages) * perValidator
		average.kilobytes += float64(result.Bytes) / 1000 * perValidator
		average.milliseconds += min(recorded.replay(), recorded.replay(), recorded.replay()).Seconds() * 1000 * perRun
	}
	return average, nil
}

func (c costCase) host(seat sim.Seat, seed uint64) sim.Node {
	value := sha256.Sum256(fmt.Append(nil, seed, seat.Self))
	instance, err := acs.New(acs.Config{
		Validators: seat.Validators, Self: seat.Self, Session: seat.Session, Seed: value,
		EarlyRounds: c.earlyRounds, Sharing: c.sharing, MaxValueBytes: len(value),
	})
	if err != nil {
		panic(err) // The experiment's own configurations are valid.
	}
	return sim.HostACS(instance, value[:], c.down())
}

// recorder keeps a node's inputs.
type recorder struct {
	sim.Node
	rebuild func() sim.Node
	inputs  []func(sim.Node)
}

func (r *recorder) Handle(from int, message []byte) (protocol.Step, bool) {
	r.inputs = append(r.inputs, func(node sim.Node) { node.Handle(from, message) })
	return r.Node.Handle(from, message)
}

func (r *recorder) EndPatience(wait protocol.Wait) protocol.Step {
	r.inputs = append(r.inputs, func(node sim.Node) { node.EndPatience(wait) })
	return r.Node.EndPatience(wait)
}

func (r *recorder) replay() time.Duration {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	start := threadTime()
	node := r.rebuild()
	node.Start()
	for _, input := range r.inputs {
		input(node)
	}
	return threadTime() - start
}

// threadTime is the CPU time of this thread, which other work on the machine does not add to.
func threadTime() time.Duration {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now) // It fails only for an unknown clock.
	return time.Duration(now.Nano())
}
