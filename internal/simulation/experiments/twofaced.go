package experiments

import (
	"context"
	"slices"
	"strconv"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/aba"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// twoFaced is a faulty validator in package mvba. At every step of the reduction it backs, to each
// validator, that validator's own input. It then votes to take the candidate, whatever it has seen.
func twoFaced(party *protocol.Party, coins coin.Source, inputOf func(validator int) byte) sim.Node {
	vote := &voteOnly{party, aba.New(party.Sub(route.MultiBinary), aba.Config{Coins: coins})}
	return sim.Host(party, vote, func() {
		for to := range party.Validators().All().Minus(quorum.SetOf(party.Self())).Members() {
			for step := route.ReductionInit; step <= route.ReductionSecondPick; step++ {
				party.Sub(route.MultiReduction).Send(to, step, []byte{1, inputOf(to)})
			}
		}
		vote.Input(bit(true))
	}, func() bool { return true })
}

// voteOnly does not listen to the reduction.
type voteOnly struct {
	party *protocol.Party
	*aba.ABA
}

func (v *voteOnly) Handle(from int, message []byte) bool {
	part, rest, ok := v.party.Route(from, message)
	return ok && part == route.MultiBinary && v.ABA.Handle(from, rest)
}

// thirdTable sets two-faced validators on package mvba at its own bound, and with one more, which shows
// that they can break it.
func thirdTable(ctx context.Context, options Options) (Table, error) {
	table := newTable(
		"Runs in which two-faced validators break the multi-valued A-BA, between two halves that hear each other last",
		"n", "t", "runs", "t faulty", "t+1 faulty",
	)
	for t := 1; t <= 3 && 3*t+1 <= options.Largest; t++ {
		n := 3*t + 1
		runs := options.trialsAt(n, 1)
		row := []string{strconv.Itoa(n), strconv.Itoa(t), strconv.Itoa(runs)}
		for _, faulty := range []int{t, t + 1} {
			failures := 0
			for trial := range runs {
				agreed, err := splitInHalves(ctx, n, quorum.Below(faulty), options.seed(n, faulty, trial))
				if err != nil {
					return Table{}, err
				}
				if !agreed {
					failures++
				}
			}
			row = append(row, strconv.Itoa(failures))
		}
		table.add(row...)
	}
	return table, nil
}

func splitInHalves(ctx context.Context, n int, faulty quorum.Set, seed uint64) (agreed bool, err error) {
	validators := quorum.Equal(n)
	coins, half := coin.From(avss.Hash(validators)), func(validator int) byte { return byte(validator % 2) }
	across := sim.Postpone(func(m sim.Message) bool { return !faulty.Has(m.From) && half(m.From) != half(m.To) })
	var outputs []func() int
	_, err = simulate(
		ctx,
		sim.Setup{Validators: validators, Seed: seed, Faulty: faulty, Scheduler: across},
		func(seat sim.Seat) sim.Node {
			if faulty.Has(seat.Self) {
				return twoFaced(seat.Party(), coins, half)
			}
			node, output := hostMVBA(seat.Party(), coins, half(seat.Self))
			outputs = append(outputs, output)
			return node
		},
	)
	return err == nil && allEqual(outputs), err
}

func allEqual(outputs []func() int) bool {
	return !slices.ContainsFunc(outputs, func(output func() int) bool { return output() != outputs[0]() })
}
