// Package sim runs a primitive among simulated validators, under a scheduler and with faulty ones
// among them. Messages pass in their real encoding, and a run replays exactly from its seed.
package sim

import (
	"crypto/sha256"
	"fmt"
	"math/rand/v2"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Setup describes one run. Only Validators is required.
type Setup struct {
	Validators *quorum.Validators
	Seed       uint64
	Scheduler  Scheduler // a new one for each run; Lockstep if nil
	Faulty     quorum.Set
	Behaviour  Behaviour // of the faulty
	// Patient ends a wait only when no message is in flight. Otherwise it ends at once.
	Patient bool
	// Repeats is the chance that a message is delivered twice.
	Repeats float64
	// MaxMessages fails a run that delivers more. With 0 there is no limit.
	MaxMessages int
}

// A Seat is what a node is built from.
type Seat struct {
	protocol.Config
	// Second marks the second copy of an equivocating validator, which should get another input.
	Second bool
	// Rand is for choosing inputs.
	Rand *rand.Rand
}

// Party returns a new party for the seat.
func (s Seat) Party() *protocol.Party {
	party, err := protocol.NewParty(s.Config)
	if err != nil {
		panic(err) // Run makes only valid seats.
	}
	return party
}

// A Message is in flight. Delays is the length of the longest chain of messages that ends with it.
type Message struct {
	From, To int
	Data     []byte
	Delays   int
}

// A Result sums up the honest validators' part in a run.
type Result struct {
	// Delays is the longest chain of messages before one was done. Under Lockstep it is the time taken.
	Delays int
	// Messages and Bytes count what they sent until the network fell silent, once for each receiver.
	Messages, Bytes int64
	LargestMessage  int
	Faults          map[protocol.Fault]int
}

// Run delivers messages until there are none. It fails if an honest validator is not done by then,
// accuses an honest one, or sends something on a message that it says changed nothing.
func Run(setup Setup, build func(Seat) Node) (Result, error) {
	if setup.Scheduler == nil {
		setup.Scheduler = Lockstep()
	}
	n := setup.Validators.Len()
	net := &network{
		Setup: setup, rand: rand.New(rand.NewPCG(setup.Seed, 0)),
		nodes: make([]Node, n), clocks: make([]int, n), result: Result{Faults: map[protocol.Fault]int{}},
	}
	for i := range net.nodes {
		if setup.Faulty.Has(i) {
			net.nodes[i] = setup.Behaviour.node(build, net.seat(i, false), net.seat(i, true))
		} else {
			net.nodes[i] = build(net.seat(i, false))
		}
	}
	if err := net.run(); err != nil {
		return net.result, fmt.Errorf("seed %d: %w", setup.Seed, err)
	}
	return net.result, nil
}

type network struct {
	Setup
	rand   *rand.Rand
	nodes  []Node
	clocks []int
	waits  []pendingWait
	done   quorum.Set
	result Result
}

type pendingWait struct {
	validator int
	wait      protocol.Wait
}

func (net *network) seat(i int, second bool) Seat {
	derive := func(purpose string) [32]byte {
		return sha256.Sum256(fmt.Append(nil, purpose, net.Seed, i, second))
	}
	return Seat{
		Config: protocol.Config{
			Validators: net.Validators, Self: i, Patient: true,
			Session: sha256.Sum256(fmt.Append(nil, net.Seed)), Random: rand.NewChaCha8(derive("secrets")),
		},
		Second: second,
		Rand:   rand.New(rand.NewChaCha8(derive("inputs"))),
	}
}

func (net *network) run() error {
	for i, node := range net.nodes {
		net.take(i, node.Start())
	}
	for delivered := 0; net.MaxMessages == 0 || delivered < net.MaxMessages; delivered++ {
		if m, ok := net.Scheduler.Next(net.rand); ok {
			net.clocks[m.To] = max(net.clocks[m.To], m.Delays)
			step, changed := net.nodes[m.To].Handle(m.From, m.Data)
			if !changed && len(step.Messages)+len(step.Waits) > 0 {
				return fmt.Errorf("validator %d acted on a message that changed nothing", m.To)
			}
			net.take(m.To, step)
		} else if len(net.waits) > 0 {
			next := net.waits[0]
			net.waits = net.waits[1:]
			net.take(next.validator, net.nodes[next.validator].EndPatience(next.wait))
		} else {
			return net.verdict()
		}
	}
	return fmt.Errorf("still running after %d messages", net.MaxMessages)
}

func (net *network) take(from int, step protocol.Step) {
	honest := !net.Faulty.Has(from)
	for _, e := range addressed(step.Messages, from, len(net.nodes)) {
		m := Message{From: from, To: e.To, Data: e.Data, Delays: net.clocks[from] + 1}
		net.Scheduler.Add(m)
		if net.Repeats > 0 && net.rand.Float64() < net.Repeats {
			net.Scheduler.Add(m)
		}
		if honest {
			net.result.Messages++
			net.result.Bytes += int64(len(e.Data))
			net.result.LargestMessage = max(net.result.LargestMessage, len(e.Data))
		}
	}
	if honest {
		for _, fault := range step.Faults {
			net.result.Faults[fault]++
		}
		if !net.done.Has(from) && net.nodes[from].Done() {
			net.done = net.done.With(from)
			net.result.Delays = max(net.result.Delays, net.clocks[from])
		}
	}
	for _, wait := range step.Waits {
		if net.Patient {
			net.waits = append(net.waits, pendingWait{from, wait})
		} else {
			net.take(from, net.nodes[from].EndPatience(wait))
		}
	}
}

func (net *network) verdict() error {
	for fault := range net.result.Faults {
		if !net.Faulty.Has(fault.Validator) {
			return fmt.Errorf("honest validator %d is accused: %s", fault.Validator, fault.Kind)
		}
	}
	for i := range net.Validators.All().Minus(net.Faulty).Minus(net.done).Members() {
		return fmt.Errorf("validator %d is stuck, waiting for %v", i, net.nodes[i].Waiting())
	}
	return nil
}

// addressed replaces each envelope for Everyone by one for each other validator.
func addressed(envelopes []protocol.Envelope, self, n int) []protocol.Envelope {
	var single []protocol.Envelope
	for _, e := range envelopes {
		if e.To != protocol.Everyone {
			single = append(single, e)
			continue
		}
		for to := range n {
			if to != self {
				single = append(single, protocol.Envelope{To: to, Data: e.Data})
			}
		}
	}
	return single
}
