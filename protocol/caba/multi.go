package caba

import (
	"fmt"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/mvba"
	"github.com/oortbft/oort/protocol/quorum"
)

// Multi is one validator's part in N agreements on a byte string. Each is intrusion-tolerant: its
// output is an honest validator's input, or ⊥.
//
// It reduces each instance to the bit "take the candidate", which needs no coin and a constant
// number of delays, and gives those bits to one Binary.
type Multi struct {
	party      *protocol.Party
	reductions []*mvba.Reduction
	reduced    int // the reductions before this one have their outcomes
	binary     *Binary
}

// NewMulti returns an instance for values of up to maxBytes, which has no input yet.
func NewMulti(party *protocol.Party, config Config, maxBytes int) (*Multi, error) {
	binary, err := NewBinary(party.Sub(route.MultiBinary), config)
	if err != nil {
		return nil, err
	}
	m := &Multi{party: party, binary: binary}
	for instance := range config.Instances {
		m.reductions = append(m.reductions, mvba.NewReduction(party.Sub(route.MultiReduction).Sub(instance), maxBytes))
	}
	return m, nil
}

// Input gives a value to each instance. Only the first counts. A value that is missing or too long is ⊥.
func (m *Multi) Input(values []mvba.Value) {
	padded := make([]mvba.Value, len(m.reductions))
	copy(padded, values)
	for instance, reduction := range m.reductions {
		reduction.Input(padded[instance])
	}
	m.advance()
}

// Output is the agreed value of each instance, once all are known.
func (m *Multi) Output() ([]mvba.Value, bool) {
	decision, ok := m.binary.Output()
	if !ok || m.reduced < len(m.reductions) {
		return nil, false
	}
	values := make([]mvba.Value, len(m.reductions))
	for instance := range decision.Ones.Members() {
		values[instance] = m.outcome(instance).Candidate
	}
	return values, true
}

// Handle implements protocol.Primitive.
func (m *Multi) Handle(from int, message []byte) bool {
	return m.party.Dispatch(
		from, message, protocol.Parts{route.MultiReduction: m.handleReduction, route.MultiBinary: m.binary.Handle},
	)
}

func (m *Multi) handleReduction(from int, message []byte) bool {
	instance, rest, ok := m.party.Route(from, message)
	switch {
	case !ok:
		return false
	case instance >= len(m.reductions):
		return m.party.Reject(from, protocol.Malformed)
	case !m.reductions[instance].Handle(from, rest):
		return false
	}
	m.advance()
	return true
}

// Waiting implements protocol.Primitive.
func (m *Multi) Waiting() []protocol.Need {
	if m.reduced < len(m.reductions) {
		return protocol.Within(fmt.Sprintf("instance %d", m.reduced), m.reductions[m.reduced].Waiting())
	}
	return m.binary.Waiting()
}

func (m *Multi) outcome(instance int) mvba.Outcome {
	outcome, _ := m.reductions[instance].Output()
	return outcome
}

func (m *Multi) advance() {
	for m.reduced < len(m.reductions) {
		if _, ok := m.reductions[m.reduced].Output(); !ok {
			return
		}
		m.reduced++
		if m.reduced == len(m.reductions) {
			m.binary.Input(quorum.Where(m.reduced, func(instance int) bool { return m.outcome(instance).Sure }))
		}
	}
}
