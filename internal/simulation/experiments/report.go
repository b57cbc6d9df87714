// Package experiments reproduces the paper's claims, and measures what the protocols cost, in the
// simulator. It also holds the two flawed protocols that the paper attacks, which no node runs.
package experiments

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/caba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// Options are what every experiment takes.
type Options struct {
	Seed uint64
	// Trials is the number of runs of the smallest case. Costlier cases get fewer.
	Trials int
	// Largest leaves out the cases above this size.
	Largest int
}

// An Experiment gives the same report for the same options, but for times.
type Experiment struct {
	Name, Summary string
	Defaults      Options
	// Size says what Largest limits, and Smallest is the least that leaves a case.
	Size     string
	Smallest int
	run      func(context.Context, Options) (Report, error)
}

// All lists the experiments.
func All() []Experiment {
	const validators = "number of validators"
	return []Experiment{
		{
			"coin",
			"Measure how often the coin is common, and test that it is uniform",
			Options{1, 4000, 31},
			validators,
			4,
			coinExperiment,
		},
		{
			"rounds",
			"Compare the message delays of N independent A-BAs and the concurrent A-BA",
			Options{1, 200, 1024},
			"number of instances",
			1,
			roundsExperiment,
		},
		{
			"turpin-coan",
			"Break the Turpin-Coan extension at n = 5t, and try the same on the multi-valued A-BA",
			Options{1, 200, 16},
			validators,
			5,
			turpinCoanExperiment,
		},
		{
			"select",
			"Make Ben-Or and El-Yaniv's Select start over, and try the same on the concurrent A-BA",
			Options{1, 500, 4},
			"",
			4,
			selectExperiment,
		},
		{
			"cost",
			"Measure the delays, bytes and CPU time of one ACS",
			Options{1, 100, 100},
			validators,
			4,
			costExperiment,
		},
	}
}

// Run stops between trials if ctx ends.
func (e Experiment) Run(ctx context.Context, options Options) (Report, error) {
	if options.Trials < 1 {
		return Report{}, fmt.Errorf("%d trials: there must be at least 1", options.Trials)
	}
	if options.Largest < e.Smallest {
		return Report{}, fmt.Errorf("the largest %s is %d: it must be at least %d", e.Size, options.Largest, e.Smallest)
	}
	return e.run(ctx, options)
}

// seed gives each trial of each case its own.
func (o Options) seed(parts ...int) uint64 {
	seed := o.Seed
	for _, part := range parts {
		seed = rand.NewPCG(seed, uint64(part)).Uint64()
	}
	return seed
}

// trialsAt divides the trials by the given power of n/4.
func (o Options) trialsAt(n int, power float64) int {
	return max(int(float64(o.Trials)/math.Pow(float64(n)/4, power)), 1)
}

// A Report is the result of an experiment.
type Report struct {
	Tables []Table
	Notes  []string
	Chart  Chart
}

// A Table has a title, and rows of which the first is the header.
type Table struct {
	Title string
	Rows  [][]string
}

func newTable(title string, header ...string) Table { return Table{title, [][]string{header}} }

func (t *Table) add(cells ...string) { t.Rows = append(t.Rows, cells) }

// Text is the tables and notes, for a terminal.
func (r Report) Text() string {
	var text strings.Builder
	for _, table := range r.Tables {
		fmt.Fprintf(&text, "%s\n\n", table.Title)
		columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
		for _, row := range table.Rows {
			fmt.Fprintln(columns, strings.Join(row, "\t"))
		}
		columns.Flush()
		text.WriteString("\n")
	}
	return text.String() + strings.Join(r.Notes, "\n") + "\n"
}

func decimal(value float64, places int) string { return strconv.FormatFloat(value, 'f', places, 64) }

// simulate is sim.Run, unless ctx has ended.
func simulate(ctx context.Context, setup sim.Setup, build func(sim.Seat) sim.Node) (sim.Result, error) {
	if err := ctx.Err(); err != nil {
		return sim.Result{}, err
	}
	return sim.Run(setup, build)
}

// hostBinary builds a node that runs the paper's concurrent A-BA, without early rounds.
func hostBinary(seat sim.Seat, coins coin.Source, instances int, input quorum.Set) (sim.Node, *caba.Binary) {
	party := seat.Party()
	b, err := caba.NewBinary(party, caba.Config{Instances: instances, Coins: coins})
	if err != nil {
		panic(err) // The experiments' own configurations are valid.
	}
	return sim.Host(party, b, func() { b.Input(input) }, func() bool { return has(b.Output()) }), b
}

func has[T any](_ T, ok bool) bool { return ok }

func valueOf[T any](value T, _ bool) T { return value }

func bit(set bool) quorum.Set { return quorum.Where(1, func(int) bool { return set }) }

// path reads the numbers at the start of a message. Those past its end are 0.
func path(data []byte) (numbers [8]int) {
	r := wire.NewReader(data)
	for i := 0; i < len(numbers) && r.Len() > 0; i++ {
		numbers[i] = int(r.Uint())
	}
	return numbers
}
