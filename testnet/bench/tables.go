package bench

import (
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/oortbft/oort/internal/plot"
)

// A column is a heading and how to fill it.
type column struct {
	heading string
	cell    func(Result) string
}

func whole(value float64) string { return humanize.Comma(int64(math.Round(value))) }

func millis(d time.Duration) string { return whole(d.Seconds() * 1000) }

// tenths leaves a dash where nothing was measured.
func tenths(value float64) string {
	if value == 0 {
		return "–"
	}
	return fmt.Sprintf("%.1f", value)
}

func percents(shares []Share, part func(Share) float64) string {
	var cells []string
	for _, share := range shares {
		cells = append(cells, whole(100*part(share)))
	}
	return strings.Join(cells, " ")
}

// atLeast marks the latencies of a contender that left calls unanswered.
func (s Spread) atLeast() string {
	if s.Unanswered > 0 {
		return "≥ "
	}
	return ""
}

var (
	blockRateColumn = column{"blocks/s", func(r Result) string { return fmt.Sprintf("%.1f", r.BlockRate) }}
	cpuColumn       = column{"CPU µs/tx", func(r Result) string { return humanize.Comma(r.CPUPerTx.Microseconds()) }}
	memoryColumn    = column{"peak MB", func(r Result) string { return whole(float64(r.PeakMemory) / 1e6) }}
	sentColumn      = column{"sent/byte", func(r Result) string { return fmt.Sprintf("%.1f", r.SentPerByte) }}
	roundColumn     = column{"first round", func(r Result) string {
		if isCometBFT(r.Contender) {
			return ""
		}
		return fmt.Sprintf("%.0f%%", 100*r.FirstRound)
	}}
)

var tables = []struct {
	title    string
	measures []Measure
	columns  []column
}{
	{"Latency of broadcast_tx_commit", []Measure{Latency}, []column{
		{"median ms", func(r Result) string { return r.Latency.atLeast() + millis(r.Latency.Median) }},
		{"p25–p75", func(r Result) string { return millis(r.Latency.P25) + "–" + millis(r.Latency.P75) }},
		{"p99", func(r Result) string { return r.Latency.atLeast() + millis(r.Latency.P99) }},
		{"answered", func(r Result) string {
			return fmt.Sprintf("%d/%d", r.Latency.Calls-r.Latency.Unanswered, r.Latency.Calls)
		}},
		blockRateColumn, memoryColumn, sentColumn, roundColumn,
	}},
	{"Link delays a block, while the proposer is held back", []Measure{Delays}, []column{
		{"blocks", func(r Result) string { return humanize.Comma(r.Blocks) }},
		{"delays a block", func(r Result) string { return tenths(r.Delays.Whole) }},
		{"first minute", func(r Result) string { return tenths(r.Delays.FirstMinute) }},
		{"last minute", func(r Result) string { return tenths(r.Delays.LastMinute) }},
		memoryColumn, roundColumn,
	}},
	{"Each validator's share, from node 0", []Measure{Shares}, []column{
		{"blocks", func(r Result) string { return humanize.Comma(r.Blocks) }},
		{"% of commits", func(r Result) string { return percents(r.Shares, func(s Share) float64 { return s.Commits }) }},
		{"% of its turns led", func(r Result) string { return percents(r.Shares, func(s Share) float64 { return s.Turns }) }},
		blockRateColumn, roundColumn,
	}},
	{"Sustained throughput", []Measure{Throughput}, []column{
		{"tx/s", func(r Result) string { return whole(r.TxRate) }},
		{"quarters", func(r Result) string { return whole(slices.Min(r.PartRates)) + "–" + whole(slices.Max(r.PartRates)) }},
		{"best load", func(r Result) string {
			if r.Offered > 0 {
				return whole(float64(r.Offered)) + " a second"
			}
			return whole(float64(r.Backlog)) + " pending"
		}},
		blockRateColumn, cpuColumn, memoryColumn, sentColumn, roundColumn,
	}},
	{"The main protocol alone", []Measure{BlockRate}, []column{
		blockRateColumn, {"kB sent/block", func(r Result) string { return whole(float64(r.SentPerBlock) / 1e3) }},
		memoryColumn,
	}},
	{"Cost at ten times the size", []Measure{ByMempool, ByChain}, []column{
		{"CPU µs/tx before", func(r Result) string { return humanize.Comma(r.CPUPerTxBefore.Microseconds()) }},
		{"after", cpuColumn.cell}, memoryColumn,
	}},
}

// Print writes the report as Markdown tables that also line up in a terminal.
func (r *Report) Print(w io.Writer) {
	fmt.Fprintf(w, "Oort and %s on %s; duration %s, seed %d.\n", r.Peer, r.Machine, r.Duration, r.Seed)
	if len(r.OortSettings)+len(r.CometSettings) > 0 {
		fmt.Fprintf(w, "Extra settings: Oort %v, CometBFT %v.\n", r.OortSettings, r.CometSettings)
	}
	if r.Changes != nil {
		fmt.Fprintf(w, "Every case had %s, so none has targets.\n", strings.Join(r.Changes, " and "))
	}
	for _, table := range tables {
		rows := [][]string{{"case", "engine"}}
		for _, c := range table.columns {
			rows[0] = append(rows[0], c.heading)
		}
		for _, outcome := range r.outcomesOf(table.measures...) {
			title := outcome.Title
			for _, result := range outcome.measured() {
				row := []string{title, result.Contender}
				for _, c := range table.columns {
					row = append(row, c.cell(result))
				}
				rows, title = append(rows, row), ""
			}
		}
		printTable(w, table.title, rows)
	}
	r.printLaterRounds(w)
	r.printTargets(w)
}

// printLaterRounds says how the blocks were decided, wherever the first round did not decide all.
func (r *Report) printLaterRounds(w io.Writer) {
	rows := [][]string{{"case", "engine", "decided in", "blocks sampled"}}
	for _, outcome := range r.Outcomes {
		for _, result := range outcome.measured() {
			for _, way := range slices.Sorted(maps.Keys(result.DecidedIn)) {
				if result.FirstRound < 1 {
					rows = append(rows, []string{outcome.Name, result.Contender, way, whole(float64(result.DecidedIn[way]))})
				}
			}
		}
	}
	printTable(w, "Where later rounds decided", rows)
}

func (r *Report) outcomesOf(measures ...Measure) []Outcome {
	return slices.DeleteFunc(slices.Clone(r.Outcomes), func(o Outcome) bool {
		return !slices.Contains(measures, o.Measure)
	})
}

func (r *Report) printTargets(w io.Writer) {
	targets := [][]string{{"case", "Oort's figure", "value", "target", "outcome"}}
	failures := [][]string{{"case", "engine", "error"}}
	for _, outcome := range r.Outcomes {
		for _, v := range outcome.Verdicts {
			bound, verdict := fmt.Sprintf("≤ %g", v.Bound), "missed"
			if v.AtLeast {
				bound = fmt.Sprintf("≥ %g", v.Bound)
			}
			if v.Met {
				verdict = "met"
			}
			targets = append(targets, []string{outcome.Name, v.Figure, fmt.Sprintf("%.2f", v.Value), bound, verdict})
		}
		for _, result := range outcome.Results {
			if result.Error != "" {
				failures = append(failures, []string{
					outcome.Name, result.Contender, strings.Join(strings.Fields(result.Error), " "),
				})
			}
		}
	}
	printTable(w, "Targets", targets)
	printTable(w, "No result", failures)
}

// printTable leaves out a table that has only its headings.
func printTable(w io.Writer, title string, rows [][]string) {
	if len(rows) == 1 {
		return
	}
	fmt.Fprintf(w, "\n%s\n\n", title)
	aligned := tabwriter.NewWriter(w, 0, 0, 1, ' ', 0)
	for _, row := range slices.Insert(rows, 1, slices.Repeat([]string{"---"}, len(rows[0]))) {
		fmt.Fprintf(aligned, "| %s\t|\n", strings.Join(row, "\t| "))
	}
	_ = aligned.Flush()
}

// Headline is a result's main figure.
func (r Result) Headline(measure Measure) string {
	switch {
	case r.Error != "":
		return r.Error
	case measure == Latency:
		return r.Latency.atLeast() + plot.Duration(r.Latency.Median)
	case measure == Throughput:
		return whole(r.TxRate) + " tx/s"
	case measure == Delays && r.Blocks == 0:
		return "no block"
	case measure == Delays:
		return tenths(r.Delays.Whole) + " delays a block"
	case measure == Shares:
		least := r.leastShares()
		return fmt.Sprintf("each in %.0f%% of commits, and led %.0f%% of its turns", 100*least.Commits, 100*least.Turns)
	case measure == BlockRate:
		return fmt.Sprintf("%.1f blocks/s", r.BlockRate)
	}
	return fmt.Sprintf("%.2f times the CPU", r.growth())
}
