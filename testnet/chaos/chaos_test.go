package chaos

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/check"
	"github.com/oortbft/oort/testnet/internal/outage"
)

func TestBuiltInsFitEverySizeAndSurviveAFile(t *testing.T) {
	for _, builtIn := range BuiltIns() {
		for size := builtIn.leastNodes; size <= 10; size++ {
			scenario, err := builtIn.Scenario(testnet.EqualPowers(size), time.Second, uint64(size))
			require.NoError(t, err)
			var file strings.Builder
			require.NoError(t, scenario.Encode(&file))
			again, err := decode(file.String())
			require.NoError(t, err, "%s at %d", builtIn.Name, size)
			again.Name = scenario.Name
			require.Equal(t, scenario, again)
		}
	}
}

func TestSeedsTakeTurnsAtTheFirstRounds(t *testing.T) {
	for _, builtIn := range BuiltIns() {
		for seed, want := range []string{"agreement", "leader", "agreement"} {
			scenario, err := builtIn.Scenario(testnet.EqualPowers(4), time.Second, uint64(seed))
			require.NoError(t, err)
			require.Contains(t, scenario.Settings, "acs.first_round="+want, builtIn.Name)
		}
	}
}

func TestAChainMustOutlastTheProposersOutageIfItCanSpareAnyOne(t *testing.T) {
	now := topologyWith(testnet.Roster{Powers: testnet.EqualPowers(4)}, "01 02 03 12 13 23")
	now.outage = outage.Proposer
	outlook, followers := now.outlook()
	require.Equal(t, MustCommit, outlook)
	require.Equal(t, quorum.Below(4), followers)
}

func TestScenarioAsPeopleSaveIt(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mine.toml")
	text := "\ufeffpowers = [\"5\", 3]\r\nfull_nodes = \" 1\"\r\ndelay = \"50 ms\"\r\nsteps = [\" kill 0, 2 \", " +
		"\"Wait 2s\"]\r\n"
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	scenario, err := Load(path)
	require.NoError(t, err)
	require.Equal(t, testnet.Roster{Powers: []int64{5, 3}, FullNodes: 1}, scenario.Roster)
	require.Equal(t, 50*time.Millisecond, scenario.Delay)
	_, steps, err := scenario.compile()
	require.NoError(t, err)
	require.Equal(t, "kill 0,2", steps[0].fault.String())
	require.Equal(t, 2*time.Second, steps[1].wait)
}

var badScenarios = map[string]string{
	``:                                       "no steps",
	`steps = [`:                              "line 1",
	`step = ["heal"]`:                        `unknown key "step"`,
	`steps = ["heal", "wait 3"]`:             "step 2",
	`steps = ["kill 4"]`:                     "numbered 0 to 3",
	`delay = 50`:                             `such as "50ms"`,
	`validators = 0`:                         "between 1 and",
	`validators = "four"`:                    "whole number",
	"validators = 3\npowers = [1, 2]":        "powers names 2",
	`steps = ["kill 1", "pause 1"]`:          "step 2: node1 is down",
	`steps = ["power-cut 1", "pause-app 1"]`: "the application of node1 is down",
	`steps = ["wiat 2s"]`:                    `did you mean "wait"`,
	`steps = ["explode"]`:                    "one of wait, partition",
	`twins = [4]`:                            "no validator 4",
	`set = ["acs.early=1"]`:                  "acs.early",
	"setup=['pause 0']\nsteps=['heal']":      "move it to steps",
}

func TestBadScenariosAreExplained(t *testing.T) {
	for text, want := range badScenarios {
		_, err := decode(text)
		require.ErrorContains(t, err, want, text)
	}
}

func FuzzScenario(f *testing.F) {
	for text := range badScenarios {
		f.Add(text)
	}
	f.Add("twins = [0]\njitter = '1ms'\nsetup = ['kill 4']\nsteps = ['cut 0 1', 'wait 1s']")
	f.Fuzz(func(t *testing.T, text string) {
		if scenario, err := decode(text); err == nil {
			var file strings.Builder
			require.NoError(t, scenario.Encode(&file))
			_, err := decode(file.String())
			require.NoError(t, err)
		}
	})
}

func TestWorkloadFile(t *testing.T) {
	workload, err := parseWorkload([]byte("k{n}=v{n}\n\n first=1 \n0x7b6e7d\n"))
	require.NoError(t, err)
	for n, want := range []string{"first=1", "{n}", "k2=v2", "k3=v3"} {
		tx, _ := workload(n, nil)
		require.Equal(t, want, string(tx))
	}
	for text, want := range map[string]string{"\n": "no transactions", "a\n0xZZ": "line 2", "a\n0x61": "repeats line 1"} {
		_, err := parseWorkload([]byte(text))
		require.ErrorContains(t, err, want)
	}
}

func FuzzWorkload(f *testing.F) {
	f.Add([]byte("a=b\n0x00\nk{n}=v"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if workload, err := parseWorkload(text); err == nil {
			tx, _ := workload(0, nil)
			require.NotEmpty(t, tx)
		}
	})
}

// topologyWith takes the links that work: "01" both ways, "0>1" one way.
func topologyWith(roster testnet.Roster, open string, down ...int) topology {
	running := quorum.Below(roster.Size()).Minus(quorum.SetOf(down...))
	now := topology{powers: roster.Powers, alive: running, running: running}
	for node := range roster.Size() {
		seat, validates := roster.Validator(node)
		if !validates {
			seat = -1
		}
		now.seats = append(now.seats, seat)
		now.links = append(now.links, slices.Repeat([]testnet.Shape{{Cut: true}}, roster.Size()))
	}
	for link := range strings.FieldsSeq(open) {
		from, to := link[0]-'0', link[len(link)-1]-'0'
		now.links[from][to].Cut, now.links[to][from].Cut = false, len(link) == 3
	}
	return now
}

func TestOutlookFollowsTheValidatorsAndWhoCanBeReliedOn(t *testing.T) {
	for name, test := range map[string]struct {
		change  func(*topology)
		outlook Outlook
	}{
		"as at the start":           {func(*topology) {}, MustCommit},
		"the absent one has grown":  {func(t *topology) { t.powers = []int64{10, 10, 10, 15} }, MustStall},
		"one has left":              {func(t *topology) { t.powers, t.seats = t.powers[1:], []int{-1, 0, 1, 2} }, MustStall},
		"a stranger has joined":     {func(t *topology) { t.powers = testnet.EqualPowers(5) }, MustStall},
		"an outage moves":           {func(t *topology) { t.outage = outage.Moving }, MustCommit},
		"the proposer is held":      {func(t *topology) { t.outage = outage.Proposer }, MayCommit},
		"one is hostile":            {func(t *topology) { t.hostile = quorum.SetOf(0) }, MayCommit},
		"one has lost its log":      {func(t *topology) { t.forgetful = quorum.SetOf(0) }, MayCommit},
		"one's application is gone": {func(t *topology) { t.running = quorum.SetOf(1, 2) }, MayCommit},
	} {
		now := topologyWith(testnet.Roster{Powers: testnet.EqualPowers(4)}, "01 02 12", 3)
		test.change(&now)
		outlook, _ := now.outlook()
		require.Equal(t, test.outlook, outlook, name)
	}
}

func TestTallyGroupsLogsThatDifferInNumbers(t *testing.T) {
	outcomes := []txOutcome{
		{stage: succeeded}, {refused, 32, "expected 4, got 9"}, {refused, 32, "expected 41, got 90"},
		{failed, 32, "expected 4, got 9"},
	}
	require.Equal(t, []Tally{{2, refused, 32, "expected 4, got 9"}, {1, succeeded, 0, ""},
		{1, failed, 32, "expected 4, got 9"}}, tally(outcomes))
	outcomes = nil
	for length := range 100 {
		outcomes = append(outcomes, txOutcome{failed, 1, strings.Repeat("x", length)})
	}
	require.Len(t, tally(outcomes), maxKinds+1)
	require.Equal(t, Tally{100 - maxKinds, failed, 1, "other logs"}, tally(outcomes)[0])
}

func TestOutlook(t *testing.T) {
	four := testnet.Roster{Powers: testnet.EqualPowers(4)}
	twinned := testnet.Roster{Powers: four.Powers, Twins: []int{0}}
	for name, test := range map[string]struct {
		roster    testnet.Roster
		down      []int
		open      string
		outlook   Outlook
		followers []int
	}{
		"halves":             {four, nil, "01 23", MustStall, nil},
		"one isolated":       {four, nil, "01 02 12", MustCommit, []int{0, 1, 2}},
		"a line":             {four, nil, "01 12 23", MustCommit, []int{0, 1, 2, 3}},
		"the bridge is down": {four, []int{1}, "01 12 13 23", MustStall, nil},
		"one way":            {four, nil, "01 1>2", MayCommit, nil},
		"power, not heads":   {testnet.Roster{Powers: []int64{5, 3, 2, 1}}, nil, "01 23", MustCommit, []int{0, 1}},
		"too many relays": {
			testnet.Roster{Powers: testnet.EqualPowers(9)}, nil, "01 12 23 34 45 56 67 78", MayCommit, nil,
		},
		"through a full node": {
			testnet.Roster{Powers: testnet.EqualPowers(2), FullNodes: 1}, nil, "02 12", MustCommit, []int{0, 1, 2},
		},
		"a twin counts once":      {twinned, nil, "01 04 14", MustStall, nil},
		"a twin is not relied on": {twinned, nil, "01 23 24 34", MayCommit, nil},
	} {
		now := topologyWith(test.roster, test.open, test.down...)
		outlook, followers := now.outlook()
		require.Equal(t, test.outlook, outlook, name)
		require.Equal(t, quorum.SetOf(test.followers...), followers, name)
	}
}

func TestABlockWithoutAQuorumIsAViolation(t *testing.T) {
	start := time.Now()
	stall := []Phase{{Start: 10 * time.Second, End: 20 * time.Second, Outlook: MustStall}}
	// Block 1 was under way at the fault, and block 2 begun after it.
	blocks := []check.Block{{Height: 1, Time: start.Add(9 * time.Second)}, {Height: 2, Time: start.Add(11 * time.Second)}}
	for secondSeen, verdict := range map[time.Duration]string{21 * time.Second: "ok", 19 * time.Second: "FAILED"} {
		seen := &observer{
			start: start, sightings: [][]Sighting{{{At: 11 * time.Second, Height: 1}, {At: secondSeen, Height: 2}}},
		}
		require.Equal(t, verdict, judgeStalls(stall, blocks, seen, 0).Verdict())
		require.Equal(t, "ok", judgeStalls(stall, blocks, seen, 2*time.Second).Verdict(),
			"a clock that is ahead explains the block's time")
	}
}

func TestReportKeepsTextAsText(t *testing.T) {
	const markup = `<script>alert(1)</script>`
	dir := t.TempDir()
	report := Report{
		Cause: markup, Replay: markup, Faults: []Mark{{Fault: markup}},
		Scenario: markup, Description: markup, Settings: []string{markup},
		Checks:  check.Results{{Violations: []string{markup}, Failures: 1}},
		Phases:  []Phase{{Faults: []string{markup}, Faulty: true}},
		Tallies: []Tally{{Log: markup}}, FirstErrors: []Quote{{markup, markup + "\x00"}},
	}
	require.NoError(t, report.Write(dir))
	page, err := os.ReadFile(filepath.Join(dir, "report.html"))
	require.NoError(t, err)
	require.Contains(t, string(page), "&lt;script&gt;")
	require.NotContains(t, string(page), "<script")
	require.NotContains(t, string(page), "NaN")

	text, err := os.ReadFile(filepath.Join(dir, "junit.xml"))
	require.NoError(t, err)
	var junit junitFile
	require.NoError(t, xml.Unmarshal(text, &junit))
	require.Equal(t, 1, junit.Suites[0].Failures)
	require.Equal(t, markup, junit.Suites[0].Cases[0].Failure.Text)
}
