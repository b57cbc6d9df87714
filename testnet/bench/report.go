package bench

import (
	"bytes"
	"debug/buildinfo"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"
)

const reportVersion = 1

// A Report is the outcome of a run. In JSON its durations are nanoseconds.
type Report struct {
	Version       int           `json:"version"`
	Started       time.Time     `json:"started"`
	Machine       string        `json:"machine"`
	Peer          string        `json:"peer"`
	Duration      time.Duration `json:"duration"`
	Seed          uint64        `json:"seed"`
	OortSettings  []string      `json:"oort_settings"`
	CometSettings []string      `json:"cometbft_settings"`
	// Changes are those that the options made to every case.
	Changes  []string  `json:"changes,omitempty"`
	Outcomes []Outcome `json:"cases"`
}

// An Outcome is a case with each contender's result.
type Outcome struct {
	Case
	Results  []Result  `json:"results"`
	Verdicts []Verdict `json:"targets"`
}

// A Result is what one contender did in one case. Only committed transactions count.
type Result struct {
	Contender string      `json:"contender"`
	Error     string      `json:"error,omitempty"`
	Latency   Spread      `json:"latency,omitzero"`
	Delays    BlockDelays `json:"delays_a_block,omitzero"`
	// Shares goes by node.
	Shares []Share `json:"shares,omitempty"`

	Txs       int     `json:"txs"`
	Blocks    int64   `json:"blocks"`
	TxRate    float64 `json:"txs_per_second"`
	BlockRate float64 `json:"blocks_per_second"`
	// Backlog is the number of pending transactions that did best, and PartRates the run's quarters.
	Backlog int `json:"backlog,omitempty"`
	// Offered is the steady rate that did best, or zero if sending as fast as the backlog allows did.
	Offered   int       `json:"offered,omitempty"`
	PartRates []float64 `json:"part_rates,omitempty"`

	// PeakMemory is the highest resident memory of any live node. It and CPU need Linux.
	PeakMemory int64 `json:"peak_memory"`
	// CPUPerTx adds up all nodes. CPUPerTxBefore is the same before the mempool or chain grew.
	CPUPerTx       time.Duration `json:"cpu_per_tx"`
	CPUPerTxBefore time.Duration `json:"cpu_per_tx_before,omitempty"`
	// SentPerByte and SentPerBlock count the bytes on all links.
	SentPerByte  float64 `json:"sent_per_committed_byte"`
	SentPerBlock int64   `json:"sent_per_block"`
	// FirstRound is the share of Oort's blocks that round 0 decided. DecidedIn counts them by round and way.
	FirstRound float64        `json:"first_round_share"`
	DecidedIn  map[string]int `json:"decided_in,omitempty"`
}

// A Spread sums up latencies. Unanswered calls count with the time that they had waited, so with
// any of them the figures are lower bounds.
type Spread struct {
	Calls      int           `json:"calls"`
	Unanswered int           `json:"unanswered"`
	P25        time.Duration `json:"p25"`
	Median     time.Duration `json:"median"`
	P75        time.Duration `json:"p75"`
	P99        time.Duration `json:"p99"`
}

// A Verdict sets a figure beside its target.
type Verdict struct {
	Figure  string  `json:"figure"`
	Value   float64 `json:"value"`
	Bound   float64 `json:"bound"`
	AtLeast bool    `json:"at_least"`
	Met     bool    `json:"met"`
}

func (r Result) growth() float64 {
	if r.CPUPerTxBefore == 0 {
		return 0
	}
	return float64(r.CPUPerTx) / float64(r.CPUPerTxBefore)
}

// NewReport starts a report of a run with these options.
func NewReport(o Options) *Report {
	return &Report{
		Version: reportVersion, Started: time.Now(), Duration: o.Duration, Seed: o.Seed, OortSettings: o.OortSettings,
		CometSettings: o.CometSettings, Changes: o.changes(),
		Machine: fmt.Sprintf("%s/%s, %d cores, %s", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), runtime.Version()),
		Peer:    peerName(o.CometBFT),
	}
}

// peerName goes by the module that the program was built from: v0.40.0 calls itself 0.39.0.
func peerName(program string) string {
	if built, err := buildinfo.ReadFile(program); err == nil {
		return "CometBFT " + built.Main.Version
	}
	return "CometBFT"
}

// Add records a case, and judges the targets whose figures were measured.
func (r *Report) Add(c Case, results []Result) {
	outcome := Outcome{Case: c, Results: results}
	measured := map[string]Result{}
	for _, result := range outcome.measured() {
		measured[result.Contender] = result
	}
	for _, goal := range c.targets {
		if verdict, judged := goal.judge(measured); judged && r.Changes == nil {
			outcome.Verdicts = append(outcome.Verdicts, verdict)
		}
	}
	r.Outcomes = append(r.Outcomes, outcome)
}

// Err says how many trials gave no result. A missed target is not an error.
func (r *Report) Err() error {
	failed := 0
	for _, outcome := range r.Outcomes {
		failed += len(outcome.Results) - len(outcome.measured())
	}
	if failed > 0 {
		return fmt.Errorf("%d of the trials gave no result", failed)
	}
	return nil
}

func (o Outcome) measured() []Result {
	return slices.DeleteFunc(slices.Clone(o.Results), func(r Result) bool { return r.Error != "" })
}

// Write saves bench.json, bench.md and bench.svg in dir.
func (r *Report) Write(dir string) error {
	data, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	var tables bytes.Buffer
	r.Print(&tables)
	return errors.Join(
		os.WriteFile(filepath.Join(dir, "bench.json"), append(data, '\n'), 0o644),
		os.WriteFile(filepath.Join(dir, "bench.md"), tables.Bytes(), 0o644),
		os.WriteFile(filepath.Join(dir, "bench.svg"), r.plot(), 0o644),
	)
}
