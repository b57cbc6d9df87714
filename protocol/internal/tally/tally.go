// Package tally counts, by voting power, a step in which each validator may say one thing.
package tally

import (
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// A Tally holds each validator's first vote.
type Tally[V comparable] struct {
	party   *protocol.Party
	voters  quorum.Set
	options []Option[V]
}

// An Option is a value and those who voted for it.
type Option[V comparable] struct {
	Value  V
	Voters quorum.Set
	Power  int64
}

// New returns an empty tally.
func New[V comparable](party *protocol.Party) Tally[V] { return Tally[V]{party: party} }

// Add counts a vote and reports whether it is the validator's first. A different second vote is a fault.
func (t *Tally[V]) Add(from int, value V) bool {
	i := t.find(value)
	if t.voters.Has(from) {
		if i < 0 || !t.options[i].Voters.Has(from) {
			t.party.Reject(from, protocol.Equivocation)
		}
		return false
	}
	if i < 0 {
		i = len(t.options)
		t.options = append(t.options, Option[V]{Value: value})
	}
	t.voters = t.voters.With(from)
	t.options[i].Voters = t.options[i].Voters.With(from)
	t.options[i].Power += t.party.Validators().PowerOf(from)
	return true
}

// Voters are all who have voted.
func (t *Tally[V]) Voters() quorum.Set { return t.voters }

// Options lists the values in the order of their first votes.
func (t *Tally[V]) Options() []Option[V] { return t.options }

// For returns the votes for one value.
func (t *Tally[V]) For(value V) Option[V] {
	if i := t.find(value); i >= 0 {
		return t.options[i]
	}
	return Option[V]{Value: value}
}

// Of returns a validator's vote, if it has voted.
func (t *Tally[V]) Of(voter int) (value V, ok bool) {
	for i := range t.options {
		if t.options[i].Voters.Has(voter) {
			return t.options[i].Value, true
		}
	}
	return value, false
}

// Leading returns the option with the most power, the earliest among equals.
func (t *Tally[V]) Leading() Option[V] {
	var best Option[V]
	for _, option := range t.options {
		if option.Power > best.Power {
			best = option
		}
	}
	return best
}

func (t *Tally[V]) find(value V) int {
	for i := range t.options {
		if t.options[i].Value == value {
			return i
		}
	}
	return -1
}
