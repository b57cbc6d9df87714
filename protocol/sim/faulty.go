package sim

import (
	"math/rand/v2"
	"slices"

	"github.com/oortbft/oort/protocol"
)

// A Behaviour is what the faulty validators do.
type Behaviour int

// The behaviours.
const (
	// AsBuilt runs whatever node was built for the seat, which may be a custom adversary.
	AsBuilt Behaviour = iota
	// Silent sends nothing.
	Silent
	// Equivocating runs two copies with different inputs and secrets. Both hear everything. One
	// talks to the validators of even index, the other to the odd.
	Equivocating
	// Erratic follows the protocol, but drops, damages and replays messages at random, differently
	// for each receiver.
	Erratic
)

func (b Behaviour) String() string {
	return [...]string{"as built", "silent", "equivocating", "erratic"}[b]
}

func (b Behaviour) node(build func(Seat) Node, first, second Seat) Node {
	n := first.Validators.Len()
	switch b {
	case Silent:
		return &puppet{}
	case Equivocating:
		return &puppet{self: first.Self, n: n, copies: []Node{build(first), build(second)}, tamper: twoFaced}
	case Erratic:
		return &puppet{self: first.Self, n: n, copies: []Node{build(first)}, tamper: erratic(second.Rand)}
	}
	return build(first)
}

// Tamper returns a node that runs another, and sends what change makes of each of its messages.
func Tamper(seat Seat, node Node, change func(to int, data []byte) [][]byte) Node {
	return &puppet{
		self:   seat.Self,
		n:      seat.Validators.Len(),
		copies: []Node{node},
		tamper: func(_, to int, data []byte) [][]byte {
			return change(to, data)
		},
	}
}

// puppet runs honest code and tampers with what it sends. It never waits for stragglers.
type puppet struct {
	self, n int
	copies  []Node
	tamper  func(face, to int, data []byte) [][]byte
}

func (p *puppet) Start() protocol.Step { return p.each(Node.Start) }

func (p *puppet) Handle(from int, message []byte) (protocol.Step, bool) {
	return p.each(func(node Node) protocol.Step {
		step, _ := node.Handle(from, message)
		return step
	}), true
}

func (p *puppet) EndPatience(protocol.Wait) protocol.Step { return protocol.Step{} }
func (p *puppet) Done() bool                              { return true }
func (p *puppet) Waiting() []protocol.Need                { return nil }

func (p *puppet) each(call func(Node) protocol.Step) (out protocol.Step) {
	for face, node := range p.copies {
		for steps := []protocol.Step{call(node)}; len(steps) > 0; steps = steps[1:] {
			for _, wait := range steps[0].Waits {
				steps = append(steps, node.EndPatience(wait))
			}
			for _, e := range addressed(steps[0].Messages, p.self, p.n) {
				for _, data := range p.tamper(face, e.To, e.Data) {
					out.Messages = append(out.Messages, protocol.Envelope{To: e.To, Data: data})
				}
			}
		}
	}
	return out
}

func twoFaced(face, to int, data []byte) [][]byte {
	if to%2 != face {
		return nil
	}
	return [][]byte{data}
}

func erratic(random *rand.Rand) func(face, to int, data []byte) [][]byte {
	var previous []byte
	return func(_, _ int, data []byte) [][]byte {
		damaged := slices.Clone(data)
		switch random.IntN(16) {
		case 0:
			return nil
		case 1:
			damaged = damaged[:random.IntN(len(damaged))]
		case 2:
			damaged[random.IntN(len(damaged))] = byte(random.Uint32())
		case 3: // Small changes to the path give valid messages in the wrong place.
			damaged[random.IntN(min(len(damaged), 10))] ^= 1 << random.IntN(2)
		case 4, 5: // The last byte holds votes and sets.
			damaged[len(damaged)-1] ^= 1 << random.IntN(4)
		case 6:
			return [][]byte{previous, data}
		}
		previous = damaged
		return [][]byte{damaged}
	}
}
