// Package adversary holds attacks on protocol/ that read its messages, for tests and experiments.
package adversary

import (
	"math/rand/v2"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/sim"
)

// Traitor is the faulty one of the four equal validators that a Splitter works on.
const Traitor = 3

// A Splitter is a scheduler that keeps the votes of binary A-BAs split. It speaks for the Traitor,
// whose own node must send nothing.
//
// Two honest validators hold a value A and one holds B. The traitor inputs B, so that leaving one
// sender out of a quorum gives whichever majority is wanted. The splitter makes the votes A, B, A,
// B and the re-votes A, B, σ, σ. Validator 0 then gets σ with grade 1, and the others take the coin.
// The split survives unless the coin is σ, so σ is chosen as late as possible.
type Splitter struct {
	// Locate finds the A-BA that a message belongs to, as the length of its path.
	Locate func(data []byte) (int, bool)
	// Spy, if set, tells the coins. Otherwise σ is always A.
	Spy *Spy
	// GiveUpAfter is the last iteration to interfere with. With 0 there is none.
	GiveUpAfter int

	free    sim.Scheduler
	held    []heldMessage
	plans   map[planKey]*plan
	pending []*plan // those whose σ is not chosen
}

// Splitting is a run under a Splitter that does not know the coins.
func Splitting(seed uint64, locate func(data []byte) (int, bool)) sim.Setup {
	return sim.Setup{
		Validators: quorum.Equal(Traitor + 1), Seed: seed, Faulty: quorum.SetOf(Traitor), Behaviour: sim.Silent,
		Scheduler: &Splitter{Locate: locate},
	}
}

// Alone is the Locate for an A-BA that is not part of anything.
func Alone([]byte) (int, bool) { return 0, true }

// InConcurrent is the Locate for all the A-BAs in a caba.Binary.
func InConcurrent(data []byte) (int, bool) {
	r := wire.NewReader(data)
	if r.Uint() != route.ConcurrentMain || r.Uint() == route.Reached {
		return 0, false
	}
	part := r.Uint()
	ok := part == route.PhaseTruncated || part == route.PhaseContinue ||
		(part == route.PhaseAdopt && r.Uint() == route.MultiBinary)
	return len(data) - r.Len(), ok
}

type planKey struct {
	path      string
	iteration int
}

// plan is the attack on one iteration.
type plan struct {
	planKey
	inputs  map[int]quorum.Set
	sent    [3]quorum.Set // by step: the honest validators that have broadcast
	without [3][3]int     // by step and receiver: the sender to leave out
	holderA int           // an honest validator that holds A
	delays  int
}

const (
	nobody    = -1
	everybody = -2
)

type heldMessage struct {
	sim.Message
	plan         *plan
	step, sender int
}

// Add implements sim.Scheduler.
func (s *Splitter) Add(m sim.Message) {
	if s.free == nil {
		s.free, s.plans = sim.Lockstep(), map[planKey]*plan{}
	}
	length, ok := s.Locate(m.Data)
	r := wire.NewReader(m.Data[length:])
	iteration, step, kind, sender := int(r.Uint()), int(r.Uint()), r.Uint(), int(r.Uint())
	if !ok || r.Err() != nil || m.To == Traitor || iteration == route.Reached || step == route.IterationCoin ||
		(s.GiveUpAfter > 0 && iteration > s.GiveUpAfter) {
		s.free.Add(m)
		return
	}
	p := s.plan(planKey{string(m.Data[:length]), iteration})
	if kind != route.CastSend {
		s.hold(heldMessage{m, p, step, sender})
		return
	}
	s.free.Add(m)
	if sender != Traitor && !p.sent[step].Has(sender) {
		s.observe(p, step, sender, r.Rest(), m.Delays)
	}
}

// Next implements sim.Scheduler.
func (s *Splitter) Next(random *rand.Rand) (sim.Message, bool) {
	for s.free != nil {
		if m, ok := s.free.Next(random); ok {
			return m, true
		}
		switch {
		case len(s.pending) > 0:
			s.chooseSigma(s.pending[0])
			s.pending = s.pending[1:]
		case len(s.held) > 0:
			s.free.Add(s.held[0].Message)
			s.held = s.held[1:]
		default:
			return sim.Message{}, false
		}
	}
	return sim.Message{}, false
}

func (s *Splitter) plan(key planKey) *plan {
	if s.plans[key] == nil {
		all := [3]int{everybody, everybody, everybody}
		s.plans[key] = &plan{planKey: key, inputs: map[int]quorum.Set{}, without: [3][3]int{all, all, all}}
	}
	return s.plans[key]
}

// observe reacts to an honest broadcast. The traitor echoes it, so that those who are meant to can
// deliver it while others cannot.
func (s *Splitter) observe(p *plan, step, sender int, value []byte, delays int) {
	p.sent[step], p.delays = p.sent[step].With(sender), max(p.delays, delays)
	s.speak(p, step, route.CastEcho, sender, value, delays+1)
	if step == route.IterationInput {
		p.inputs[sender] = quorum.SetFromBytes(value)
		if len(p.inputs) == Traitor {
			s.split(p)
		}
	}
	s.release()
}

func (s *Splitter) split(p *plan) {
	s.tellAll(encode(p.path, route.Reached, p.iteration), p.delays)

	holderB := 0
	for i := range Traitor {
		if p.inputs[(i+1)%Traitor] == p.inputs[(i+2)%Traitor] {
			holderB = i
		}
	}
	p.holderA = (holderB + 1) % Traitor
	if p.inputs[holderB] == p.inputs[p.holderA] {
		none := [3]int{nobody, nobody, nobody}
		p.without = [3][3]int{none, none, none}
		return
	}
	p.without[route.IterationInput] = [3]int{Traitor, p.holderA, Traitor}
	p.without[route.IterationVote] = [3]int{Traitor, 0, everybody}
	s.speak(p, route.IterationInput, route.CastSend, Traitor, p.inputs[holderB].Bytes(), p.delays)
	s.speak(p, route.IterationVote, route.CastSend, Traitor, allBut(p.holderA), p.delays)
	if s.Spy == nil {
		s.chooseSigma(p)
	} else {
		s.pending = append(s.pending, p)
	}
}

func (s *Splitter) chooseSigma(p *plan) {
	voterAgainst, revoterAgainst := Traitor, 1 // σ = A
	if s.Spy != nil {
		if coin, ok := s.Spy.coins[p.iteration]; ok && coin == p.inputs[p.holderA].Has(0) {
			voterAgainst, revoterAgainst = 0, 0 // σ = B
		}
	}
	p.without[route.IterationVote][2] = voterAgainst
	p.without[route.IterationRevote] = [3]int{revoterAgainst, Traitor, Traitor}
	s.speak(p, route.IterationRevote, route.CastSend, Traitor, allBut(voterAgainst), p.delays)
	s.release()
}

func (s *Splitter) hold(m heldMessage) {
	passed := false
	if m.step != route.IterationRevote {
		passed = m.plan.sent[m.step+1].Has(m.To)
	} else if next := s.plans[planKey{m.plan.path, m.plan.iteration + 1}]; next != nil {
		passed = next.sent[route.IterationInput].Has(m.To)
	}
	if without := m.plan.without[m.step][m.To]; !passed && (without == everybody || without == m.sender) {
		s.held = append(s.held, m)
	} else {
		s.free.Add(m.Message)
	}
}

func (s *Splitter) release() {
	held := s.held
	s.held = nil
	for _, m := range held {
		s.hold(m)
	}
}

func (s *Splitter) speak(p *plan, step, kind, sender int, value []byte, delays int) {
	s.tellAll(append(encode(p.path, p.iteration, step, kind, sender), value...), delays)
}

func encode(path string, numbers ...int) []byte {
	data := wire.Writer(path)
	for _, number := range numbers {
		data.Int(number)
	}
	return data
}

func (s *Splitter) tellAll(data []byte, delays int) {
	for to := range Traitor {
		s.Add(sim.Message{From: Traitor, To: to, Data: data, Delays: delays})
	}
}

func allBut(validator int) []byte {
	return quorum.Below(Traitor + 1).Minus(quorum.SetOf(validator)).Bytes()
}
