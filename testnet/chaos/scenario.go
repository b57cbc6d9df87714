// Package chaos plays a scenario of faults on a local network under load, and checks the outcome.
package chaos

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/BurntSushi/toml"

	"github.com/oortbft/oort/internal/textfile"
	"github.com/oortbft/oort/testnet"
)

// A Scenario is a network and what happens to it.
type Scenario struct {
	Name, Description string
	testnet.Roster
	Delay, Jitter time.Duration
	Settings      []string
	// Setup holds faults that are in force from the start. Steps holds faults and "wait TIME".
	Setup, Steps []string
}

// scenarioFile is a Scenario's TOML form.
type scenarioFile struct {
	Description string   `toml:"description,omitempty"`
	Validators  *number  `toml:"validators"`
	Powers      []number `toml:"powers"`
	FullNodes   number   `toml:"full_nodes,omitzero"`
	Twins       []number `toml:"twins"`
	Delay       span     `toml:"delay,omitzero"`
	Jitter      span     `toml:"jitter,omitzero"`
	Set         []string `toml:"set"`
	Setup       []string `toml:"setup"`
	Steps       []string `toml:"steps"`
}

// A number is an integer, in quotes or not.
type number int64

func (n *number) UnmarshalText(text []byte) error {
	value, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
	if err != nil {
		return fmt.Errorf("%q is not a whole number", text)
	}
	*n = number(value)
	return nil
}

// A span is a duration with its unit: a bare 50 would otherwise be read as nanoseconds.
type span time.Duration

func (s *span) UnmarshalText(text []byte) error {
	value, err := time.ParseDuration(strings.ReplaceAll(string(text), " ", ""))
	if err != nil || value < 0 {
		return fmt.Errorf(`%q is not a time such as "50ms" or "3s"`, text)
	}
	*s = span(value)
	return nil
}

func (s span) MarshalText() ([]byte, error) { return []byte(time.Duration(s).String()), nil }

func convert[To, From ~int | ~int64](values []From) (converted []To) {
	for _, value := range values {
		converted = append(converted, To(value))
	}
	return converted
}

// Load reads a scenario file.
func Load(path string) (Scenario, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return Scenario{}, err
	}
	s, err := decode(string(text))
	if err != nil {
		return s, fmt.Errorf("%s: %w", path, err)
	}
	s.Name = strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	return s, nil
}

func decode(text string) (Scenario, error) {
	var file scenarioFile
	meta, err := toml.Decode(text, &file)
	if err != nil {
		return Scenario{}, err
	}
	if unknown := meta.Undecoded(); len(unknown) > 0 {
		return Scenario{}, fmt.Errorf("unknown key %q: the keys are description, validators, powers, full_nodes, twins, "+
			"delay, jitter, set, setup and steps", unknown[0])
	}
	s := Scenario{
		Description: strings.TrimSpace(file.Description), Delay: time.Duration(file.Delay),
		Jitter: time.Duration(file.Jitter),
		Roster: testnet.Roster{
			Powers: convert[int64](file.Powers), FullNodes: int(file.FullNodes), Twins: convert[int](file.Twins),
		},
		Settings: file.Set, Setup: file.Setup, Steps: file.Steps,
	}
	count := number(cmp.Or(len(s.Powers), testnet.DefaultValidators))
	switch asked := *cmp.Or(file.Validators, &count); {
	case asked < 1 || asked > testnet.MaxNodes:
		return s, fmt.Errorf("there must be between 1 and %d validators", testnet.MaxNodes)
	case s.Powers == nil:
		s.Powers = testnet.EqualPowers(int(asked))
	case asked != count:
		return s, fmt.Errorf("validators is %d, but powers names %d", asked, count)
	}
	_, _, err = s.compile()
	return s, err
}

// Encode writes the scenario as a file that Load reads.
func (s Scenario) Encode(w io.Writer) error {
	err := toml.NewEncoder(w).Encode(scenarioFile{
		Description: s.Description, Powers: convert[number](s.Powers), FullNodes: number(s.FullNodes),
		Twins: convert[number](s.Twins),
		Delay: span(s.Delay), Jitter: span(s.Jitter), Set: s.Settings, Setup: s.Setup,
	})
	if err != nil {
		return err
	}
	// A step a line, where the encoder would put them all on one.
	lines := "steps = [\n"
	for _, step := range s.Steps {
		lines += fmt.Sprintf("  %q,\n", strings.Join(strings.Fields(step), " "))
	}
	_, err = io.WriteString(w, lines+"]\n")
	return err
}

// A step is a fault or, if that is nil, a wait.
type step struct {
	fault *testnet.Fault
	wait  time.Duration
}

func (s Scenario) compile() (setup []testnet.Fault, steps []step, err error) {
	if err := cmp.Or(s.Validate(), testnet.ValidateSettings(s.Settings)); err != nil {
		return nil, nil, err
	}
	if len(s.Steps) == 0 {
		return nil, nil, errors.New(`there are no steps: write, say, steps = ["kill 0", "wait 3s"]`)
	}
	var rehearsal testnet.Rehearsal
	for i, text := range s.Setup {
		fault, err := testnet.ParseFault(text, s.Size())
		if err == nil && !fault.FitsSetup() {
			err = fmt.Errorf("%q needs a running node: move it to steps", fault)
		} else if err == nil {
			err = rehearsal.Try(fault)
		}
		if err != nil {
			return nil, nil, fmt.Errorf("setup %d: %w", i+1, err)
		}
		setup = append(setup, fault)
	}
	for i, text := range s.Steps {
		next, err := parseStep(text, s.Size())
		if err == nil && next.fault != nil {
			err = rehearsal.Try(*next.fault)
		}
		if err != nil {
			return nil, nil, fmt.Errorf("step %d: %w", i+1, err)
		}
		steps = append(steps, next)
	}
	return setup, steps, nil
}

func parseStep(text string, size int) (step, error) {
	if words := strings.Fields(text); len(words) > 0 && strings.EqualFold(words[0], "wait") {
		var wait span
		err := wait.UnmarshalText([]byte(strings.Join(words[1:], " ")))
		return step{wait: time.Duration(wait)}, err
	}
	fault, err := testnet.ParseFault(text, size)
	if unknown, is := errors.AsType[*testnet.UnknownVerbError](err); is {
		unknown.Also = []string{"wait"}
		err = fmt.Errorf("%q: %w", text, unknown)
	}
	return step{fault: &fault}, err
}
