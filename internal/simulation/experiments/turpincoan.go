package experiments

import (
	"context"
	"fmt"
	"slices"
	"strconv"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/mvba"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// The groups of t in the paper's attack, in order of index. Any validator beyond 5t acts as one of A
// whose messages nobody delays.
const (
	groupA1 = iota
	groupA2
	groupB
	groupT
	groupC
)

// An assault is one run of a multi-valued agreement against t faulty validators.
type assault struct {
	n, t      int
	extension bool // Turpin-Coan, or else package mvba
	scripted  bool // the paper's attack, or else random inputs, schedules and faults
	seed      uint64
}

func turpinCoanExperiment(ctx context.Context, options Options) (Report, error) {
	table := newTable(
		"Runs in which agreement or validity fails", "n", "t", "runs", "Turpin-Coan, the paper's attack",
		"Turpin-Coan, random adversary", "ours, the paper's attack", "ours, random adversary",
	)
	chart := Chart{
		title: "Runs that the paper's attack breaks",
		xAxis: "validators and faulty validators",
		yAxis: "percent of runs",
		bars:  true,
	}
	for t := 1; 5*t <= options.Largest; t++ {
		for n := 5 * t; n <= min(5*t+1, options.Largest); n++ {
			runs := options.trialsAt(n, 1)
			row := []string{strconv.Itoa(n), strconv.Itoa(t), strconv.Itoa(runs)}
			for column, name := range []string{"Turpin-Coan", "", "our multi-valued A-BA", ""} {
				failures := 0
				for trial := range runs {
					held, err := assault{n, t, column < 2, column%2 == 0, options.seed(n, trial)}.run(ctx)
					if err != nil {
						return Report{}, err
					}
					if !held {
						failures++
					}
				}
				row = append(row, strconv.Itoa(failures))
				if name != "" {
					chart.add(name, fmt.Sprintf("n=%d, t=%d", n, t), exactly(100*float64(failures)/float64(runs)))
				}
			}
			table.add(row...)
		}
	}
	third, err := thirdTable(ctx, options)
	return Report{
		[]Table{table, third},
		[]string{
			"Nothing is ideal: both protocols run over the real A-Cast, binary A-BA and coin.",
			"The attack is that of appendix B: the same inputs, " +
				"the same faulty validators and the same delays between groups.",
			"Against the multi-valued A-BA they are two-faced: they tell each validator its own input at every step.",
		},
		chart,
	}, err
}

// run reports whether agreement and validity held.
func (a assault) run(ctx context.Context) (bool, error) {
	validators := quorum.Equal(a.n)
	coins := coin.From(avss.Hash(validators))
	setup := sim.Setup{
		Validators: validators,
		Seed:       a.seed,
		Faulty:     quorum.Where(a.n, func(i int) bool { return i/a.t == groupT }),
	}
	if a.scripted {
		setup.Scheduler = sim.Ranked(a.rank)
	} else {
		setup.Scheduler, setup.Behaviour = sim.Skew(a.seed), sim.Behaviour(a.seed%4)
	}
	var inputs []int
	var outputs []func() int
	_, err := simulate(ctx, setup, func(seat sim.Seat) sim.Node {
		input, faulty := a.scriptedInput(seat.Self), setup.Faulty.Has(seat.Self)
		switch {
		case faulty && a.scripted && !a.extension:
			return twoFaced(seat.Party(), coins, a.scriptedInput)
		case faulty || (!a.scripted && seat.Rand.IntN(4) == 0):
			input = 0
		}
		node, output := a.host(seat.Party(), coins, input, faulty)
		if !faulty {
			inputs, outputs = append(inputs, int(input)), append(outputs, output)
		}
		return node
	})
	if err != nil {
		return false, err
	}
	return allEqual(outputs) && (slices.Min(inputs) != slices.Max(inputs) || outputs[0]() == inputs[0]), nil
}

func (a assault) scriptedInput(validator int) byte {
	if a.scripted && validator/a.t == groupC {
		return 0
	}
	return 1
}

func (a assault) host(party *protocol.Party, coins coin.Source, input byte, faulty bool) (sim.Node, func() int) {
	if a.extension {
		tc := newTurpinCoan(party, coins, a.t, input)
		tc.defiant = faulty
		return sim.Host(party, tc, tc.start, func() bool { return tc.done }), func() int { return tc.output }
	}
	return hostMVBA(party, coins, input)
}

func hostMVBA(party *protocol.Party, coins coin.Source, input byte) (sim.Node, func() int) {
	m := mvba.New(party, mvba.Config{Coins: coins, MaxBytes: 1})
	return sim.Host(
			party,
			m,
			func() { m.Input(mvba.Some([]byte{input})) },
			func() bool { return has(m.Output()) },
		), func() int {
			if value, ok := valueOf(m.Output()).Bytes(); ok {
				return int(value[0])
			}
			return noValue
		}
}

// rank is the paper's schedule. An A-Cast is delayed for a validator by holding its ECHOs and
// READYs. In package mvba, the first message stands for the inputs and the rest for the pairs.
func (a assault) rank(m sim.Message) int {
	const fromC, delayed = extensionBinary + 1, extensionBinary + 2
	p := path(m.Data)
	part, origin := p[0], m.From
	switch {
	case a.extension && part != extensionBinary && p[1] == route.CastSend:
		return part
	case a.extension && part != extensionBinary:
		origin = p[2]
	case a.extension || part == route.MultiBinary:
		part = extensionBinary
	case p[1] != route.ReductionInit:
		part = extensionPairs
	}
	// By part, for receivers in A, B and C: the group whose broadcasts are delayed.
	late := [2][3]int{{groupC, groupA1, groupA1}, {groupC, groupC, groupA2}}
	receiver := slices.Index([]int{groupB, groupC}, m.To/a.t) + 1
	if part == extensionBinary && origin/a.t == groupC {
		return fromC
	}
	if part != extensionBinary && origin/a.t == late[part][receiver] {
		return delayed
	}
	return part
}
