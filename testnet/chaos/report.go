package chaos

import (
	"bytes"
	_ "embed"
	"encoding/json"
	"errors"
	"html/template"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/oortbft/oort/internal/plot"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
)

const reportVersion = 1

// A Report is the outcome of a run. In JSON its durations are nanoseconds.
type Report struct {
	Version     int    `json:"version"`
	Scenario    string `json:"scenario"`
	Description string `json:"description"`
	Seed        uint64 `json:"seed"`
	Passed      bool   `json:"passed"`
	// Cause is, in one line, the violation that best explains the others. Replay is a shell command.
	Cause  string `json:"cause,omitempty"`
	Replay string `json:"replay,omitempty"`
	testnet.Roster
	Settings []string      `json:"settings"`
	Started  time.Time     `json:"started"`
	Duration time.Duration `json:"duration"`
	Checks   check.Results `json:"checks"`
	Phases   []Phase       `json:"phases"`
	Faults   []Mark        `json:"faults"`
	// Heights goes by node.
	Heights [][]Sighting `json:"heights"`
	Calls   []Call       `json:"calls"`
	// Tallies counts the calls by how they ended.
	Tallies     []Tally `json:"tallies"`
	FirstErrors []Quote `json:"first_errors"`
	// StepsPlayed is below the scenario's number if the chain got stuck.
	StepsPlayed int `json:"steps_played"`
}

// A Mark is a fault, or a repair, and when it was applied.
type Mark struct {
	At    time.Duration `json:"at"`
	Fault string        `json:"fault"`
}

// A Call is one transaction of the load. Height is zero if its sender heard of no commit.
type Call struct {
	Sent   time.Duration `json:"sent"`
	Took   time.Duration `json:"took"`
	Height int64         `json:"height"`
}

//go:embed report.html
var pageSource string

// Write saves report.json, report.html and junit.xml in dir.
func (r *Report) Write(dir string) error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	// Parsed here, not at start-up, which every node would pay for.
	functions := template.FuncMap{
		"duration": plot.Duration, "join": strings.Join, "next": func(i int) int { return i + 1 },
	}
	page, err := template.New("report").Funcs(functions).Parse(pageSource)
	if err != nil {
		return err
	}
	var html bytes.Buffer
	if err := page.Execute(&html, r.layOut()); err != nil {
		return err
	}
	return errors.Join(
		os.WriteFile(filepath.Join(dir, "report.json"), append(data, '\n'), 0o644),
		os.WriteFile(filepath.Join(dir, "report.html"), html.Bytes(), 0o644),
		writeJUnit(dir, r),
	)
}

// latencies are those of the confirmed calls, in order.
func (r *Report) latencies() (sorted []time.Duration) {
	for _, call := range r.Calls {
		if call.Height != 0 {
			sorted = append(sorted, call.Took)
		}
	}
	slices.Sort(sorted)
	return sorted
}
