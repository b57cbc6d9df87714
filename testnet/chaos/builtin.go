package chaos

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/internal/faulty"
)

// A BuiltIn is a scenario that fits itself to any number of validators.
type BuiltIn struct {
	Name, Description string

	leastNodes int
	write      func(*script)
}

// BuiltIns lists the built-in scenarios.
func BuiltIns() []BuiltIn {
	return []BuiltIn{
		{"halves", "Split the network down the middle, then heal it.", 2, (*script).halves},
		{"isolate", "Cut one validator off, then let it catch up.", 2, (*script).isolate},
		{"bridge", "Leave one validator as the only way between two sides.", 3, (*script).bridge},
		{"ring", "Leave each validator only its two neighbours.", 4, (*script).ring},
		{"flapping", "Change the partition several times a second.", 2, (*script).flapping},
		{"rolling-restart", "Kill and restart each validator in turn.", 1, (*script).rollingRestart},
		{"kill-all", "Kill every validator at once, twice.", 1, (*script).killAll},
		{"slow", "Give one validator slow, narrow links, then freeze it.", 2, (*script).slow},
		{"outages", "Hold back a random validator each second, then the proposer.", 2, (*script).outages},
		{"twin", "Run a second node with a validator's key, and show each to other peers.", 4, (*script).twin},
		{"disks", "Slow a disk, fill it, and cut the power.", 2, (*script).disks},
		{"clocks", "Set clocks ahead and behind.", 4, (*script).clocks},
		{"amnesia", "Take a validator's consensus log, then all its data.", 4, (*script).amnesia},
		{"membership", "Add a validator by state sync, remove another, and change powers.", 4, (*script).membership},
		{"rolling-upgrade", "Move each validator in turn to the program of --upgrade-to.", 1, (*script).rollingUpgrade},
		{"hostile", "Have a validator misbehave in one way after another.", 4, (*script).hostile},
		{"random", "A mix of all the faults that the network can take, drawn from the seed.", 2, (*script).mix},
	}
}

// Scenario writes the steps for validators of the given powers. Each fault lasts about hold.
func (b BuiltIn) Scenario(powers []int64, hold time.Duration, seed uint64) (Scenario, error) {
	return b.ScenarioFor(Options{Seed: seed}, powers, hold)
}

// ScenarioFor is Scenario for a run with these options, which say what faults a random one can draw.
func (b BuiltIn) ScenarioFor(options Options, powers []int64, hold time.Duration) (Scenario, error) {
	if len(powers) < b.leastNodes {
		return Scenario{}, fmt.Errorf("%s needs at least %d validators", b.Name, b.leastNodes)
	}
	s := &script{spec: options.spec(), rate: options.Rate, hold: hold, random: rand.New(rand.NewPCG(options.Seed, 0))}
	s.Scenario = Scenario{Name: b.Name, Description: b.Description, Roster: testnet.Roster{Powers: powers}}
	s.Settings = []string{"acs.first_round=" + firstRounds[options.Seed%2]}
	s.order = s.random.Perm(len(powers))
	s.wait(hold / 2)
	b.write(s)
	return s.Scenario, nil
}

// firstRounds are those of even and of odd seeds, so that a search tries both.
var firstRounds = [2]string{"agreement", "leader"}

type script struct {
	Scenario
	spec   testnet.Spec
	rate   int
	hold   time.Duration
	random *rand.Rand
	// order is the validators, shuffled: the seed decides who plays which part.
	order []int
}

func (s *script) do(format string, args ...any) {
	s.Steps = append(s.Steps, fmt.Sprintf(format, args...))
}

func (s *script) wait(span time.Duration) { s.do("wait %s", span.Round(time.Millisecond)) }

// phase applies faults and holds them.
func (s *script) phase(faults ...string) {
	s.Steps = append(s.Steps, faults...)
	s.wait(s.hold)
}

func list(nodes ...int) string {
	words := make([]string, len(nodes))
	for i, node := range slices.Sorted(slices.Values(nodes)) {
		words[i] = strconv.Itoa(node)
	}
	return strings.Join(words, ",")
}

// split separates the first count of order from the rest.
func (s *script) split(count int) string {
	return "partition " + list(s.order[:count]...) + " " + list(s.order[count:]...)
}

func (s *script) reshuffle() { s.order = s.random.Perm(len(s.order)) }

func (s *script) halves() {
	s.phase(s.split(len(s.order) / 2))
	s.phase("heal")
}

func (s *script) isolate() {
	s.phase(s.split(1))
	s.phase("heal")
}

func (s *script) bridge() {
	sides := s.order[1:]
	for _, left := range sides[:len(sides)/2] {
		for _, right := range sides[len(sides)/2:] {
			s.do("cut %d %d", left, right)
		}
	}
	s.phase()
	// With one of the larger side gone too, every quorum of four needs the bridge.
	if len(sides) > 2 {
		s.phase("kill " + list(sides[len(sides)-1]))
		s.do("restart %d", sides[len(sides)-1])
	}
	s.phase("heal")
}

func (s *script) ring() {
	for i, from := range s.order {
		for j := i + 2; j < len(s.order) && j-i < len(s.order)-1; j++ {
			s.do("cut %d %d", from, s.order[j])
		}
	}
	s.wait(2 * s.hold)
	s.phase("heal")
}

func (s *script) flapping() {
	for left := 2 * s.hold; left > 0; s.reshuffle() {
		for _, fault := range []string{s.split(1 + s.random.IntN(len(s.order)/2)), "heal"} {
			span := time.Duration(100+s.random.IntN(600)) * time.Millisecond
			s.do("%s", fault)
			s.wait(span)
			left -= span
		}
	}
}

func (s *script) rollingRestart() {
	for _, node := range s.order {
		for _, verb := range []testnet.Verb{testnet.Kill, testnet.Restart} {
			s.do("%s %d", verb, node)
			s.wait(max(s.hold/2, leastJudged))
		}
	}
}

func (s *script) killAll() {
	for range 2 {
		s.do("kill all")
		s.wait(s.hold / 4)
		s.phase("restart all")
	}
}

func (s *script) slow() {
	node := list(s.order[0])
	s.phase("delay 300ms "+node, "jitter 100ms "+node, "bandwidth 100kB "+node)
	s.phase("delay 0s "+node, "jitter 0s "+node, "bandwidth unlimited "+node, "pause "+node)
	s.phase("resume " + node)
}

func (s *script) outages() {
	s.do("outage moving")
	s.wait(2 * s.hold)
	s.phase("outage proposer")
	s.phase("outage off")
}

func (s *script) twin() {
	first := s.weakest()
	s.Twins = []int{first}
	second := len(s.order)
	others := slices.DeleteFunc(slices.Clone(s.order), func(node int) bool { return node == first })
	for _, pair := range [][2]int{{first, second}, {second, first}} {
		s.phase("partition " + list(pair[0], others[0]) + " " + list(append([]int{pair[1]}, others[1:]...)...))
	}
	s.do("heal")
	s.do("cut %d %d", first, others[0])
	for _, other := range others[1:] {
		s.do("cut %d %d", second, other)
	}
	s.phase()
	s.phase("heal")
}

func (s *script) disks() {
	one, two := list(s.order[0]), list(s.order[:2]...)
	s.phase("slow-disk 50ms " + one)
	s.phase("slow-disk 0s "+one, "fill-disk "+one)
	s.phase("free-disk " + one)
	s.phase("power-cut "+two, "restart "+two)
	s.phase("power-cut all", "restart all")
}

func (s *script) clocks() {
	s.phase("clock-ahead 1h " + list(s.weakest()))
	s.phase("clock-ahead 0s all", "clock-behind 3s "+list(s.order[0]))
	s.phase("clock-ahead 0s all", "clock-ahead 5s "+list(s.order[:len(s.order)/2]...))
	s.phase("clock-ahead 0s all")
}

func (s *script) amnesia() {
	for _, verb := range []string{"lose-log", "lose-data"} {
		s.do("%s %d", verb, s.weakest())
		s.do("restart %d", s.weakest())
		s.wait(max(s.hold, leastJudged))
	}
}

func (s *script) membership() {
	s.FullNodes = 1
	s.offerSnapshots()
	newcomer, power := len(s.Powers), s.Powers[s.order[0]]
	s.do("state-sync %d", newcomer)
	s.wait(max(s.hold, leastJudged))
	s.phase(fmt.Sprintf("set-power %d %d", power, newcomer))
	s.phase(fmt.Sprintf("set-power 0 %d", s.order[0]), "kill "+list(s.order[0]))
	s.phase(fmt.Sprintf("set-power %d %d", power+(power+1)/2, newcomer), "kill "+list(s.order[1]))
}

// offerSnapshots spaces them by about two seconds of load: kv keeps two, and a node takes a second to choose one.
func (s *script) offerSnapshots() {
	setting := fmt.Sprint("kv.snapshot_interval=", min(max(2*s.rate, 10), 100))
	if !slices.Contains(s.Settings, setting) {
		s.Settings = append(s.Settings, setting)
	}
}

func (s *script) rollingUpgrade() {
	for _, node := range s.order {
		s.do("upgrade %d", node)
		s.wait(max(s.hold/2, leastJudged))
	}
}

func (s *script) hostile() {
	for _, how := range faulty.Hostilities {
		s.phase(fmt.Sprintf("hostile %s %d", how, s.weakest()))
	}
	s.phase("honest " + list(s.weakest()))
}

// weakest is the validator whose faults are likeliest to stay within what the protocol tolerates.
func (s *script) weakest() int { return slices.Index(s.Powers, slices.Min(s.Powers)) }
