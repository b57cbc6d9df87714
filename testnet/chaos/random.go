package chaos

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/internal/faulty"
)

const mixRounds = 8

// A trial is faults, and those that end them.
type trial struct {
	faults, repairs []string
	// forgets says that a node must recover before another fault can be tolerated.
	forgets bool
}

func pair(fault, repair string, nodes ...int) trial {
	return trial{faults: []string{fault + " " + list(nodes...)}, repairs: []string{repair + " " + list(nodes...)}}
}

// A kind draws one kind of trial for some nodes, of which the first is the one if one is enough.
type kind func(nodes []int) trial

// mix overlaps two faults in each round, and undoes them before the next. The first is of the links or
// slows something, which goes with any other. It goes through all the kinds before it repeats one.
func (s *script) mix() {
	var mild, harsh []kind
	for range mixRounds {
		first, second := s.draw(&mild, s.mildKinds), s.draw(&harsh, s.harshKinds)
		s.Steps = slices.Concat(s.Steps, second.faults, first.faults)
		s.wait(max(s.hold/2+s.upTo(s.hold/2), leastJudged))
		s.Steps = slices.Concat(s.Steps, first.repairs, second.repairs)
		if second.forgets {
			s.wait(max(s.hold/2, leastJudged))
		} else {
			s.wait(s.upTo(s.hold / 2))
		}
	}
}

func (s *script) upTo(span time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(span) + 1))
}

// draw deals from a deck of kinds, and passes over those that this network cannot take.
func (s *script) draw(deck *[]kind, kinds func() []kind) trial {
	for {
		if len(*deck) == 0 {
			*deck = kinds()
			s.random.Shuffle(len(*deck), func(i, j int) { (*deck)[i], (*deck)[j] = (*deck)[j], (*deck)[i] })
		}
		s.reshuffle()
		drawn := (*deck)[0](s.order[:1+s.random.IntN(len(s.order)/2)])
		*deck = (*deck)[1:]
		if len(drawn.faults) > 0 && s.allows(drawn.faults[0]) {
			return drawn
		}
	}
}

func (s *script) allows(text string) bool {
	fault, err := testnet.ParseFault(text, s.Size())
	spec := s.spec
	spec.Lab = true
	// Another program may be a release whose nodes cannot misbehave.
	needsFaultyNode := strings.HasPrefix(text, "clock") || strings.HasPrefix(text, "hostile")
	return err == nil && spec.Allows(fault) == nil && (!needsFaultyNode || spec.Binary == "")
}

func (s *script) mildKinds() []kind {
	slower := func(verb string, least, spread int) kind {
		return func(nodes []int) trial {
			return pair(fmt.Sprintf("%s %dms", verb, least+s.random.IntN(spread)), verb+" 0s", nodes[0])
		}
	}
	skewed := func(verb string) kind {
		return func(nodes []int) trial {
			return pair(fmt.Sprintf("%s %dms", verb, 500+s.random.IntN(4500)), verb+" 0s", nodes...)
		}
	}
	split := func(nodes []int) trial {
		return trial{faults: []string{s.split(len(nodes))}, repairs: []string{"heal"}}
	}
	outage := func(which string) kind {
		return func([]int) trial { return trial{faults: []string{"outage " + which}, repairs: []string{"outage off"}} }
	}
	return []kind{
		split, split, split, outage("moving"), outage("proposer"),
		func([]int) trial {
			return trial{faults: []string{fmt.Sprintf("cut %d %d --one-way", s.order[0], s.order[1])}, repairs: []string{"heal"}}
		},
		func(nodes []int) trial { return pair("bandwidth 100kB", "bandwidth unlimited", nodes[0]) },
		func(nodes []int) trial { return pair("reset", "reset", nodes[0]) },
		slower("delay", 20, 200), slower("jitter", 20, 200), slower("slow-disk", 10, 60), slower("slow-app", 5, 50),
		skewed("clock-ahead"), skewed("clock-behind"),
	}
}

func (s *script) harshKinds() []kind {
	several := func(fault, repair string) kind {
		return func(nodes []int) trial { return pair(fault, repair, nodes...) }
	}
	kinds := []kind{
		several("kill", "restart"), several("pause", "resume"), several("kill-app", "restart"),
		several("pause-app", "resume-app"),
		several("fill-disk", "free-disk"), several("power-cut", "restart"),
		func([]int) trial { return pair("power-cut", "restart", s.order...) },
		func(nodes []int) trial { return trial{faults: []string{"upgrade " + list(nodes[0])}} },
		func(nodes []int) trial { return s.changePower(nodes[0], 0) },
		func(nodes []int) trial { return s.changePower(nodes[0], 1+s.random.Int64N(2*s.Powers[nodes[0]])) },
		s.forget("lose-log"), s.forget("lose-data"), s.resync,
	}
	for _, how := range faulty.Hostilities {
		kinds = append(kinds, func([]int) trial {
			// An application may remove a validator that equivocates, and the rest would then tolerate less.
			if node := s.tolerable(); node >= 0 && (how != faulty.Equivocate || s.spec.RunsKV()) {
				return pair("hostile "+string(how), "honest", node)
			}
			return trial{}
		})
	}
	return kinds
}

// tolerable picks a validator with less than a third of the power, or -1.
func (s *script) tolerable() int {
	var total int64
	for _, power := range s.Powers {
		total += power
	}
	for _, node := range s.order {
		if 3*s.Powers[node] < total {
			return node
		}
	}
	return -1
}

func (s *script) changePower(node int, power int64) trial {
	return pair(fmt.Sprint("set-power ", power), fmt.Sprint("set-power ", s.Powers[node]), node)
}

func (s *script) forget(verb string) kind {
	return func([]int) trial {
		node := s.tolerable()
		if node < 0 {
			return trial{}
		}
		loss := pair(verb, "restart", node)
		loss.forgets = true
		return loss
	}
}

// resync always takes the same node, so that the others keep every block. Only kv is known to offer snapshots.
func (s *script) resync([]int) trial {
	if s.tolerable() < 0 || !s.spec.RunsKV() {
		return trial{}
	}
	s.offerSnapshots()
	return trial{faults: []string{"state-sync " + list(s.weakest())}, forgets: true}
}
