package experiments

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/oortbft/oort/internal/simulation/adversary"
	"github.com/oortbft/oort/protocol/aba"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// poolFactor times the trials is the number of single A-BAs run.
const poolFactor = 100

func roundsExperiment(ctx context.Context, options Options) (Report, error) {
	coins := coin.From(avss.Hash(quorum.Equal(parties)))

	// Independent A-BAs share nothing, so N of them take as long as the slowest of N separate runs.
	singles := make([]float64, max(poolFactor*options.Trials, options.Largest))
	for trial := range singles {
		result, err := simulate(
			ctx,
			adversary.Splitting(options.seed(0, trial), adversary.Alone),
			func(seat sim.Seat) sim.Node {
				party := seat.Party()
				a := aba.New(party, aba.Config{Coins: coins})
				return sim.Host(party, a, func() { a.Input(bit(seat.Self == 1)) }, a.Done)
			},
		)
		if err != nil {
			return Report{}, err
		}
		singles[trial] = float64(result.Delays)
	}

	table := newTable("Message delays until all N instances are decided: means with 95% intervals",
		"N", "samples", "independent A-BAs", "samples", "concurrent A-BA", "its phases")
	chart := Chart{
		title: "Message delays under a scheduler that keeps votes split",
		xAxis: "instances, N",
		yAxis: "message delays",
	}
	crossing := 0
	for instances := 1; instances <= options.Largest; instances *= 2 {
		var slowest, delays, phases []float64
		for group := range slices.Chunk(singles[:len(singles)/instances*instances], instances) {
			slowest = append(slowest, slices.Max(group))
		}
		for trial := range options.Trials {
			seed := options.seed(instances, trial)
			delay, phase, err := splitConcurrent(
				ctx, adversary.Splitting(seed, adversary.InConcurrent), coins, instances,
			)
			if err != nil {
				return Report{}, err
			}
			delays, phases = append(delays, float64(delay)), append(phases, float64(phase))
		}
		label, independent, concurrent := strconv.Itoa(instances), mean(slowest), mean(delays)
		table.add(
			label, strconv.Itoa(len(slowest)), independent.format(0), strconv.Itoa(len(delays)), concurrent.format(0),
			decimal(mean(phases).value, 2),
		)
		chart.add("the concurrent A-BA", label, concurrent)
		chart.add("N independent A-BAs", label, independent)
		if concurrent.value >= independent.value {
			crossing = 0
		} else if crossing == 0 {
			crossing = instances
		}
	}
	verdict := "The means do not cross in this range."
	if crossing > 0 {
		verdict = fmt.Sprintf("The concurrent A-BA has the lower mean from N = %d on.", crossing)
	}
	return Report{
		[]Table{table},
		[]string{
			verdict,
			"Nothing is ideal, and there are no early rounds. " +
				"Of four validators one is faulty: it helps to split every vote, and is otherwise silent.",
			"A run's delays are its longest chain of messages before the last honest validator decides.",
		},
		chart,
	}, nil
}

// splitConcurrent gives validator 1 the opposite of the others' random input in every instance.
func splitConcurrent(
	ctx context.Context, setup sim.Setup, coins coin.Source, instances int,
) (delays, phases int, err error) {
	var instance *caba.Binary
	result, err := simulate(ctx, setup, func(seat sim.Seat) (node sim.Node) {
		random := rand.New(rand.NewPCG(setup.Seed, 0))
		input := quorum.Where(instances, func(int) bool { return (random.IntN(2) == 1) != (seat.Self == 1) })
		node, instance = hostBinary(seat, coins, instances, input)
		return node
	})
	if err != nil {
		return 0, 0, err
	}
	return result.Delays, valueOf(instance.Output()).Phase, nil
}
