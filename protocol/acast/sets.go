package acast

import (
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// Sets is the step that the paper takes again and again: each validator A-Casts a set of
// validators, and a set is accepted once all its members have passed the step before.
type Sets struct {
	group    *Group
	accepted quorum.Set
	// What Broadcast and Accept last looked at. They are called for every message, and few change these.
	tried, passed, delivered quorum.Set
}

// NewSets returns a step whose sets must satisfy enough, such as Validators.IsQuorum.
func NewSets(party *protocol.Party, enough func(quorum.Set) bool) *Sets {
	return &Sets{group: newVectors(party, party.Validators().Len(), enough)}
}

// Advance takes those who have passed the step before. It broadcasts them the first time they are
// enough, and returns the senders whose sets are accepted.
func (s *Sets) Advance(passed quorum.Set) quorum.Set {
	s.Broadcast(passed)
	return s.Accept(passed)
}

// Broadcast sends this validator's set, if it is enough and the first.
func (s *Sets) Broadcast(set quorum.Set) {
	if (set != s.tried || set.IsEmpty()) && !s.group.Sent() {
		s.tried = set
		s.group.Broadcast(set.Bytes())
	}
}

// Accept is Advance without the broadcast.
func (s *Sets) Accept(passed quorum.Set) quorum.Set {
	if s.passed == passed && s.delivered == s.group.Delivered() {
		return s.accepted
	}
	s.passed, s.delivered = passed, s.group.Delivered()
	for sender := range s.group.Delivered().Minus(s.accepted).Members() {
		if s.Of(sender).SubsetOf(passed) {
			s.accepted = s.accepted.With(sender)
		}
	}
	return s.accepted
}

// Accepted are the senders whose sets have been accepted so far.
func (s *Sets) Accepted() quorum.Set { return s.accepted }

// Of is the set delivered from a sender.
func (s *Sets) Of(sender int) quorum.Set { return quorum.SetFromBytes(s.group.Value(sender)) }

// Handle is that of the Group underneath.
func (s *Sets) Handle(from int, message []byte) bool { return s.group.Handle(from, message) }

// NewVectors returns a group whose values are the Bytes of sets of numbers below length.
func NewVectors(party *protocol.Party, length int) *Group {
	return newVectors(party, length, func(quorum.Set) bool { return true })
}

func newVectors(party *protocol.Party, length int, allowed func(quorum.Set) bool) *Group {
	return New(party, Config{MaxBytes: (length + 7) / 8, Valid: func(_ int, value []byte) bool {
		set, ok := quorum.ParseSet(value, length)
		return ok && allowed(set)
	}})
}
