package experiments

import (
	"context"
	"errors"
	"strconv"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// skewed gives the validator of rank r, from 0, a power in proportion to 1/(r+2), much as on a public chain.
func skewed(n int) *quorum.Validators {
	powers := make([]int64, n)
	for rank := range powers {
		powers[rank] = 1_000_000_000 / int64(rank+2)
	}
	validators, _ := quorum.NewValidators(powers) // The powers are positive and small.
	return validators
}

// leastSplit is a size from which no skewed validator makes a quorum with the other side, as splitVotes needs.
const leastSplit = 32

// keyedCostTable follows the heaviest validator, which deals and opens keys, through the main protocol.
func keyedCostTable(ctx context.Context, options Options) (Table, error) {
	table := newTable("Main protocol, keyed sharing: the heaviest validator in one ACS, a row for each run",
		"power", "schedule", "n", "phases", "messages sent", "kB sent", "CPU ms")
	add := func(power, schedule string, setup sim.Setup) error {
		n := setup.Validators.Len()
		_, heaviest, err := costCase{n: n, sharing: acs.Keyed}.run(ctx, setup)
		if err == nil {
			table.add(
				power,
				schedule,
				strconv.Itoa(n),
				strconv.Itoa(valueOf(heaviest.instance.Output()).Phase),
				strconv.Itoa(heaviest.messages),
				decimal(float64(heaviest.bytes)/1000, 1),
				decimal(heaviest.milliseconds(), 1),
			)
		}
		return err
	}
	for _, n := range []int{4, 16, 32, 64, 150} {
		if n > options.Largest {
			break
		}
		seed := options.seed(n, 0)
		err := errors.Join(
			add("equal", "equal delays", sim.Setup{Validators: quorum.Equal(n), Seed: seed, Patient: true}),
			add("skewed", "equal delays", sim.Setup{Validators: skewed(n), Seed: seed, Patient: true}))
		for trial := 0; err == nil && n >= leastSplit && trial < options.trialsAt(n, 1.25); trial++ {
			err = add(
				"skewed", "split votes",
				sim.Setup{Validators: skewed(n), Seed: options.seed(n, trial), Scheduler: splitVotes(n)},
			)
		}
		if err != nil {
			return Table{}, err
		}
	}
	return table, nil
}

// splitVotes sets the even validators against the odd. Only the even have the last proposal in time, and in the
// truncated A-BA each side delivers its own broadcasts first. So the vote ties, and takes a coin and another iteration.
func splitVotes(n int) sim.Scheduler {
	const first, contested, unions, otherSide, withheld = 0, 1, 2, 3, 6
	return sim.Ranked(func(m sim.Message) int {
		// A side that hears of a broadcast only from the other side helps to deliver it there, and cannot itself.
		amongOpponentsOf := func(side int) bool { return m.From%2 == m.To%2 && m.To%2 != side%2 }
		switch p := path(m.Data); {
		case p[0] == route.SubsetProposal && p[2] == n-1:
			if p[1] != route.CastSend && amongOpponentsOf(0) {
				return withheld
			}
			return contested
		case p[0] == route.SubsetGather && p[1] == route.GatherUnion:
			return unions
		case p[0] == route.SubsetAgreement && p[1] == route.ConcurrentMain &&
			p[2] != route.Reached && p[3] == route.PhaseTruncated:
			if iteration, step, sender := p[4], p[5], p[7]; iteration != route.Reached && step != route.IterationCoin &&
				amongOpponentsOf(sender) {
				return otherSide + step
			}
		}
		return first
	})
}
