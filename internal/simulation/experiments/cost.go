package experiments

import (
	"context"
	"crypto/sha256"
	"fmt"
	"strconv"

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
		Chart: Chart{
			title:       "What one validator sends for one ACS, with all validators up",
			xAxis:       "validators",
			yAxis:       "kB",
			logarithmic: true,
		},
		Notes: []string{
			"Values are 32 bytes. A height adds transactions, signatures and framing.",
			"Messages and bytes count each receiver, until the network falls silent. " +
				"The engine packs messages into frames.",
			"Skewed power is in proportion to 1/(rank+2). Split votes: the scheduler ends every wait at once, " +
				"and makes the first vote of the truncated A-BA tie.",
			"CPU is the least of three replays of one validator's inputs, " +
				"without the simulator or background garbage collection.",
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
		table := newTable(
			mode.name+": means for one validator and one ACS", "n", "down", "runs", "delays", "messages sent",
			"kB sent", "CPU ms",
		)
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
				table.add(
					strconv.Itoa(n),
					strconv.Itoa(c.down().Len()),
					strconv.Itoa(runs),
					decimal(average.delays, 1),
					decimal(average.messages, 0),
					decimal(average.kilobytes, 1),
					decimal(average.milliseconds, 2),
				)
				if !thirdDown {
					report.Chart.add(mode.name, strconv.Itoa(n), exactly(average.kilobytes))
				}
			}
		}
		report.Tables = append(report.Tables, table)
	}
	table, err := keyedCostTable(ctx, options)
	report.Tables = append(report.Tables, table)
	return report, err
}

func (c costCase) down() quorum.Set {
	return quorum.Where(c.n, func(i int) bool { return c.thirdDown && i >= c.n-(c.n-1)/3 })
}

func (c costCase) average(ctx context.Context, options Options, runs int) (average cost, err error) {
	for trial := range runs {
		setup := sim.Setup{
			Validators: quorum.Equal(c.n),
			Seed:       options.seed(c.n, trial),
			Faulty:     c.down(),
			Behaviour:  sim.Silent,
			Patient:    true,
		}
		result, recorded, err := c.run(ctx, setup)
		if err != nil {
			return cost{}, err
		}
		perRun, perValidator := 1/float64(runs), 1/float64(runs*(c.n-c.down().Len()))
		average.delays += float64(result.Delays) * perRun
		average.messages += float64(result.Messages) * perValidator
		average.kilobytes += float64(result.Bytes) / 1000 * perValidator
		average.milliseconds += recorded.milliseconds() * perRun
	}
	return average, nil
}

// run records validator 0.
func (c costCase) run(ctx context.Context, setup sim.Setup) (result sim.Result, recorded *recorder, err error) {
	result, err = simulate(ctx, setup, func(seat sim.Seat) sim.Node {
		if seat.Self > 0 {
			node, _ := c.host(seat, setup.Seed)
			return node
		}
		recorded = record(c.n-1, func() (sim.Node, *acs.ACS) { return c.host(seat, setup.Seed) })
		return recorded
	})
	return result, recorded, err
}

func (c costCase) host(seat sim.Seat, seed uint64) (sim.Node, *acs.ACS) {
	value := sha256.Sum256(fmt.Append(nil, seed, seat.Self))
	instance, err := acs.New(acs.Config{
		Validators: seat.Validators, Self: seat.Self, Session: seat.Session, Seed: value,
		EarlyRounds: c.earlyRounds, Sharing: c.sharing, MaxValueBytes: len(value),
	})
	if err != nil {
		panic(err) // The experiment's own configurations are valid.
	}
	return sim.HostACS(instance, value[:], c.down()), instance
}
