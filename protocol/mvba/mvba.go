// Package mvba is intrusion-tolerant multi-valued agreement, by Mostéfaoui and Raynal's reduction
// to one binary A-BA. Honest validators output the same thing: their common input if they have one,
// and otherwise either an honest validator's input or nothing (the paper's ⊥).
//
// It assumes that the faulty hold less than a third of the power, and uses no hash.
package mvba

import (
	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/aba"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Value is a byte string or ⊥. Values compare with ==, and the zero value is ⊥.
type Value struct {
	encoded string // empty for ⊥, else a 1 and the bytes
}

// Some returns the value that holds b.
func Some(b []byte) Value { return Value{"\x01" + string(b)} }

// Bytes returns what the value holds, or false for ⊥.
func (v Value) Bytes() ([]byte, bool) {
	if v == (Value{}) {
		return nil, false
	}
	return []byte(v.encoded[1:]), true
}

// Config is the same at all validators.
type Config struct {
	Coins    coin.Source
	MaxBytes int
}

// MVBA is one validator's part.
type MVBA struct {
	party     *protocol.Party
	reduction *Reduction
	binary    *aba.ABA
}

// New returns an instance that has no input yet.
func New(party *protocol.Party, config Config) *MVBA {
	return &MVBA{
		party:     party,
		reduction: NewReduction(party.Sub(route.MultiReduction), config.MaxBytes),
		binary:    aba.New(party.Sub(route.MultiBinary), aba.Config{Coins: config.Coins}),
	}
}

// Input gives this validator's value. Only the first counts, and one over MaxBytes counts as ⊥.
func (m *MVBA) Input(value Value) {
	m.reduction.Input(value)
	m.advance()
}

// Output is the agreed value, once there is one.
func (m *MVBA) Output() (Value, bool) {
	// If all have sent the same input, the honest all hold it, and it is what the stages will give.
	if input, ok := m.reduction.unanimous(); ok {
		return input, true
	}
	if !m.binary.Done() {
		return Value{}, false
	}
	if ones, _ := m.binary.Output(); ones.IsEmpty() {
		return Value{}, true
	}
	outcome, _ := m.reduction.Output()
	return outcome.Candidate, true
}

// Handle implements protocol.Primitive.
func (m *MVBA) Handle(from int, message []byte) bool {
	changed := m.party.Dispatch(from, message, protocol.Parts{
		route.MultiReduction: m.reduction.Handle,
		route.MultiBinary:    m.binary.Handle,
	})
	if changed {
		m.advance()
	}
	return changed
}

// Waiting implements protocol.Primitive.
func (m *MVBA) Waiting() []protocol.Need {
	if _, ok := m.Output(); ok {
		return nil
	}
	return append(m.reduction.Waiting(), m.binary.Waiting()...)
}

func (m *MVBA) advance() {
	if outcome, ok := m.reduction.Output(); ok {
		m.binary.Input(quorum.Where(1, func(int) bool { return outcome.Sure }))
	}
}
