package experiments

import (
	"context"
	"encoding/xml"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/internal/simulation/adversary"
	"github.com/oortbft/oort/protocol/avss"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
)

// run returns the rows of each table, without their headers.
func run(t *testing.T, name string, options Options) (tables [][][]string) {
	experiment := All()[slices.IndexFunc(All(), func(e Experiment) bool { return e.Name == name })]
	report, err := experiment.Run(t.Context(), options)
	require.NoError(t, err)
	t.Log(report.Text())

	svg := report.Chart.SVG()
	require.NoError(t, xml.Unmarshal(svg, new(struct{})))
	require.NotContains(t, string(svg), "NaN")
	for _, table := range report.Tables {
		tables = append(tables, table.Rows[1:])
	}
	return tables
}

func number(t *testing.T, cell string) float64 {
	value, err := strconv.ParseFloat(strings.Fields(cell)[0], 64)
	require.NoError(t, err)
	return value
}

func TestTheCoinMeetsItsBoundAndNoMore(t *testing.T) {
	tables := run(t, "coin", Options{Seed: 1, Trials: 600, Largest: 4})
	rows, rigged := tables[0], tables[1][0]
	require.Greater(t, number(t, rigged[2]), 0.01, "t faulty validators cannot bias it")
	require.Zero(t, number(t, rigged[3]), "one more can")
	require.InDelta(t, 0.1575, number(t, rows[0][3]), 0.05)
	require.InDelta(t, 0.6573, number(t, rows[0][5]), 0.06)
	require.Greater(t, number(t, rows[0][6]), 0.01)
}

func TestExactChancesAgreeWithCounting(t *testing.T) {
	const n, residues = 4, 16
	var byRepeats, byLowest float64
	for all := range residues * residues * residues * residues {
		hidden, core := all%residues, []int{all >> 4 % residues, all >> 8 % residues, all >> 12}
		slices.Sort(core)
		switch {
		case slices.Contains(core, hidden):
		case core[0] == core[1] || core[1] == core[2]:
			byRepeats++
		case core[0] < hidden:
			byLowest++
		}
	}
	p1, bound := exactChances(n)
	require.InDelta(t, byRepeats/65536, p1, 1e-12)
	require.InDelta(t, (byRepeats+byLowest)/65536, bound, 1e-12)
}

func TestUniformityNoticesBias(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var fair, biased []float64
	for range 2000 {
		fair, biased = append(fair, random.Float64()), append(biased, math.Pow(random.Float64(), 1.2))
	}
	require.Greater(t, uniformity(fair), 0.05)
	require.Less(t, uniformity(biased), 0.001)
}

func TestIndependentAgreementsSlowDownAsTheyMultiply(t *testing.T) {
	rows := run(t, "rounds", Options{Seed: 1, Trials: 4, Largest: 32})[0]
	require.Greater(t, number(t, rows[5][2]), 2*number(t, rows[0][2]))
}

func TestTheConcurrentProtocolDoesNot(t *testing.T) {
	const runs = 12
	validators := quorum.Equal(4)
	perPhase := func(instances int) float64 {
		var delays, phases int
		for seed := range uint64(runs) {
			delay, phase, err := splitConcurrent(
				t.Context(), adversary.Splitting(seed, adversary.InConcurrent), coin.From(avss.Hash(validators)),
				instances,
			)
			require.NoError(t, err)
			delays, phases = delays+delay, phases+phase
		}
		require.Less(t, phases, 2*runs)
		return float64(delays) / float64(phases)
	}
	require.InEpsilon(t, perPhase(16), perPhase(1024), 0.1)
}

func TestTheAttackBreaksTurpinCoanAtFiveTAndNothingElse(t *testing.T) {
	tables := run(t, "turpin-coan", Options{Seed: 1, Trials: 10, Largest: 11})
	require.Equal(t, [][]string{
		{"5", "1", "8", "8", "0", "0", "0"},
		{"6", "1", "6", "0", "0", "0", "0"},
		{"10", "2", "4", "4", "0", "0", "0"},
		{"11", "2", "3", "0", "0", "0", "0"},
	}, tables[0])
	require.Equal(
		t, [][]string{{"4", "1", "10", "0", "10"}, {"7", "2", "5", "0", "5"}, {"10", "3", "4", "0", "4"}}, tables[1],
	)
}

func TestSelectStartsOverWhereOursEnds(t *testing.T) {
	tables := run(t, "select", Options{Seed: 1, Trials: 40, Largest: 4})
	require.Equal(t, []string{"p2", "yes", "yes", "starts over"}, tables[0][1])
	require.Equal(t, "40 of 40", tables[1][1][1])
	for _, row := range tables[1] {
		for _, inCore := range row[1:3] {
			ended, runs, _ := strings.Cut(inCore, " of ")
			require.Equal(t, runs, ended)
			require.Positive(t, number(t, runs))
		}
	}
	require.Regexp(t, "^0 of [1-9]", tables[1][0][3], "a leader outside the core does make it start over")
}

func TestCostCountsDelays(t *testing.T) {
	tables := run(t, "cost", Options{Seed: 1, Trials: 2, Largest: 4})
	require.Equal(t, []string{"3.0", "6.0", "6.0"}, []string{tables[0][0][3], tables[0][1][3], tables[1][0][3]})
	equalKeyed := tables[3][0]
	require.Less(t, number(t, equalKeyed[5]), number(t, tables[1][0][5]), "keyed sends less than hash even at n = 4")
}

func TestBadOptionsAndInterruptions(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	for _, experiment := range All() {
		_, err := experiment.Run(t.Context(), Options{Largest: 100})
		require.ErrorContains(t, err, "trials")
		_, err = experiment.Run(t.Context(), Options{Trials: 1})
		require.ErrorContains(t, err, "largest")
		_, err = experiment.Run(ended, experiment.Defaults)
		require.ErrorIs(t, err, context.Canceled)
	}
}
