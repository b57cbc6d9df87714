package chaos

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
)

// ShrunkFile is the scenario that a Search leaves in its directory if a run fails.
const ShrunkFile = "shrunk.toml"

// confirmations is how often in a row a shorter scenario must fail. Once would end in one that seldom does.
const confirmations = 2

// A Search plays a scenario from one seed after another, and shrinks the first that fails.
type Search struct {
	// Options hold the first seed. Each run has a folder in their Dir.
	Options
	Runs int
	// Tries bounds the runs spent on shrinking.
	Tries int
	Draw  func(seed uint64) (Scenario, error)
	// Played hears of each run, and of its folder.
	Played func(dir string, scenario Scenario, report *Report)
}

// Run returns the report of the shortest scenario that failed, or nil if all passed.
func (s Search) Run(ctx context.Context) (*Report, error) {
	if err := s.readTxFile(); err != nil {
		return nil, err
	}
	var reports []*Report
	for run := range uint64(s.Runs) {
		seed := s.Seed + run
		scenario, err := s.Draw(seed)
		if err != nil {
			return nil, err
		}
		report, err := s.play(ctx, fmt.Sprint("seed-", seed), scenario, seed)
		if err != nil {
			return nil, fmt.Errorf("with --seed %d: %w", seed, err)
		}
		reports = append(reports, report)
		if err := writeJUnit(s.Dir, reports...); err != nil {
			return nil, err
		}
		if !report.Passed {
			return s.shrink(ctx, scenario, report)
		}
	}
	return nil, nil
}

// play keeps the reports and logs of a run that passes, but not its homes.
func (s Search) play(ctx context.Context, name string, scenario Scenario, seed uint64) (*Report, error) {
	options := s.Options
	options.Dir, options.Seed = filepath.Join(s.Dir, name), seed
	report, err := Run(ctx, scenario, options)
	if err != nil {
		return nil, err
	}
	err = report.Write(options.Dir)
	for index := 0; report.Passed && index < scenario.Size(); index++ {
		err = errors.Join(err, os.RemoveAll(filepath.Join(options.Dir, fmt.Sprint("node", index))))
	}
	s.Played(options.Dir, scenario, report)
	return report, err
}

// shrink saves each scenario that fails as soon as it has, so that an interrupt loses nothing.
func (s Search) shrink(ctx context.Context, scenario Scenario, report *Report) (*Report, error) {
	cause, _ := firstFailure(report.Checks)
	scenario.Description = fmt.Sprintf("Violates %q. Shrunk from %s with --seed %d.", cause.Name,
		scenario.Name, report.Seed)
	save := func(steps []string) error {
		var file bytes.Buffer
		saved := scenario
		saved.Steps = steps
		return errors.Join(saved.Encode(&file), os.WriteFile(filepath.Join(s.Dir, ShrunkFile), file.Bytes(), 0o644))
	}
	tries, err := 0, save(scenario.Steps)
	stillFails := func(steps []string) bool {
		shorter := scenario
		shorter.Steps = steps
		if err != nil || tries+confirmations > s.Tries || ctx.Err() != nil {
			return false
		}
		if _, _, impossible := shorter.compile(); impossible != nil {
			return false
		}
		var again *Report
		for range confirmations {
			tries++
			// Steps that cannot be played in this order show nothing.
			played, unplayable := s.play(ctx, fmt.Sprint("shrink-", tries), shorter, report.Seed)
			if unplayable != nil {
				return false
			}
			if now, _ := firstFailure(played.Checks); now.Name != cause.Name {
				return false
			}
			again = played
		}
		report, err = again, save(steps)
		return true
	}
	// What came after the failure played no part, unless the failure is one of chance.
	if played := scenario.Steps[:max(report.StepsPlayed, 1)]; len(played) < len(scenario.Steps) {
		scenario.Steps = played
		err = errors.Join(err, save(played))
	}
	minimise(scenario.Steps, stillFails)
	return report, err
}

// minimise takes out runs of steps, long ones first, for as long as what is left fails.
func minimise(steps []string, fails func([]string) bool) []string {
	for width := (len(steps) + 1) / 2; width > 0; width = min(width/2+width%2, width-1) {
		for at := 0; at < len(steps); {
			if rest := slices.Concat(steps[:at], steps[min(at+width, len(steps)):]); len(rest) > 0 && fails(rest) {
				steps = rest
			} else {
				at += width
			}
		}
	}
	return steps
}
