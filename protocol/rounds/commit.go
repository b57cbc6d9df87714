package rounds

import (
	"slices"

	"github.com/oortbft/oort/protocol/quorum"
)

// A ballot is the precommits for one block in one round.
type ballot struct {
	round                    int
	block                    Name
	heard, accepted, refused quorum.Set
}

// Commit is the block for which a quorum's precommits of one round are accepted. It is held.
func (m *Machine) Commit() (block Name, round int, ok bool) {
	if m.commit == nil {
		return "", 0, false
	}
	return m.commit.block, m.commit.round, true
}

// ballot returns an empty one, which is not kept, if there is no such precommit.
func (m *Machine) ballot(round int, block Name) *ballot {
	for _, b := range m.precommits {
		if b.round == round && b.block == block {
			return b
		}
	}
	return &ballot{round: round, block: block}
}

// hearPrecommit keeps each validator's first in this round and in those beside it.
func (m *Machine) hearPrecommit(vote Vote) {
	isNear := vote.Round >= m.round.number-1 && vote.Round <= m.round.number+1
	hasVoter := func(b *ballot) bool { return b.round == vote.Round && b.heard.Has(vote.Voter) }
	if vote.Block == "" || !isNear || slices.ContainsFunc(m.precommits, hasVoter) {
		return
	}
	b := m.ballot(vote.Round, vote.Block)
	if b.heard.IsEmpty() {
		m.precommits = append(m.precommits, b)
	}
	b.heard = b.heard.With(vote.Voter)
	m.examine(b)
}

func (m *Machine) examinePrecommits() {
	for _, b := range m.precommits {
		m.examine(b)
	}
}

func (m *Machine) examine(b *ballot) {
	if !m.round.held[block(b.block)] {
		if m.validators.IsQuorum(b.heard) {
			m.holds(block(b.block), b.heard)
		}
		return
	}
	for voter := range b.heard.Minus(b.accepted).Minus(b.refused).Members() {
		if m.config.Accepts(Vote{Kind: Precommit, Round: b.round, Voter: voter, Block: b.block}) {
			b.accepted = b.accepted.With(voter)
			continue
		}
		// The refusal may be this validator's own passing fault, and nothing else would end the round.
		b.refused = b.refused.With(voter)
		if !m.retrying {
			m.retrying = true
			m.wait(ForAcceptance, 0)
		}
	}
	if m.commit == nil && m.validators.IsQuorum(b.accepted) {
		m.commit = b
	}
}

func (m *Machine) retryPrecommits() {
	m.retrying = false
	for _, b := range m.precommits {
		b.refused = quorum.Set{}
	}
	m.examinePrecommits()
}

func (m *Machine) forgetPrecommits(below int) {
	m.precommits = slices.DeleteFunc(m.precommits, func(b *ballot) bool { return b.round < below })
	m.retryPrecommits()
}
