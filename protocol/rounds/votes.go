package rounds

import "github.com/oortbft/oort/protocol/quorum"

// A Vote is a prevote or a precommit. Only a prevote's signature is kept, for the lock.
type Vote struct {
	Kind      Kind
	Round     int
	Voter     int
	Block     Name
	Signature []byte
}

// prevotes holds each validator's first in a round.
type prevotes struct {
	voters  quorum.Set // with those who abstain
	byBlock map[Name]*polka
	best    *polka // the most power; it is a polka once that is a quorum
}

func (p *prevotes) add(vote Vote, validators *quorum.Validators) bool {
	if p.voters.Has(vote.Voter) && !p.abstains(vote.Voter) {
		return false
	}
	if p.voters = p.voters.With(vote.Voter); vote.Block == "" {
		return true
	}
	if p.byBlock == nil {
		p.byBlock = map[Name]*polka{}
	}
	votes := p.byBlock[vote.Block]
	if votes == nil {
		votes = &polka{round: vote.Round, block: vote.Block, signatures: map[int][]byte{}}
		p.byBlock[vote.Block] = votes
	}
	votes.voters, votes.signatures[vote.Voter] = votes.voters.With(vote.Voter), vote.Signature
	if p.best == nil || validators.Power(votes.voters) > validators.Power(p.best.voters) {
		p.best = votes
	}
	return true
}

func (p *prevotes) abstains(voter int) bool {
	for _, votes := range p.byBlock {
		if votes.voters.Has(voter) {
			return false
		}
	}
	return true
}

func (p *prevotes) polkaIsPossible(validators *quorum.Validators) bool {
	possible := validators.All().Minus(p.voters)
	if p.best != nil {
		possible = possible.Union(p.best.voters)
	}
	return validators.IsQuorum(possible)
}

// NeedsVote says that this is round 0, and that Vote has not been called.
func (m *Machine) NeedsVote() bool { return m.round.number == 0 && !m.round.voted && m.commit == nil }

// Vote is this validator's own choice in round 0: a block that it holds, or none.
func (m *Machine) Vote(name Name) {
	r := m.round
	if !m.NeedsVote() {
		return
	}
	r.voted = true
	m.wait(ForPolka, 0)
	if name == "" {
		r.prevotes.add(Vote{Voter: m.config.Self}, m.validators)
	} else {
		m.ask(Prevote, name)
	}
	m.advance()
}

// Hear takes a vote whose signature is verified. A prevote for no block says that the voter abstains,
// and needs none.
func (m *Machine) Hear(vote Vote) {
	switch {
	case vote.Voter < 0 || vote.Voter >= m.validators.Len():
	case vote.Kind == Precommit:
		m.hearPrecommit(vote)
	case vote.Round == m.round.number && m.round.prevotes.add(vote, m.validators):
		m.advance()
	}
}

// vote asks for the round's next signature.
func (m *Machine) vote() {
	r := m.round
	if r.pending || r.request.Kind == Precommit {
		return
	}
	best := r.prevotes.best
	switch {
	case best != nil && m.validators.IsQuorum(best.voters) && m.holds(block(best.block), best.voters):
		if r.request.Kind < Prevote {
			// Others may need it for their polka, and the signer cannot go back for it.
			m.ask(Prevote, best.block)
		} else {
			m.keepLock(best)
			m.ask(Precommit, best.block)
		}
	case r.request.Kind < Prevote && r.claims.settled != "" && m.holds(block(r.claims.settled), r.claims.by[r.claims.settled]):
		m.ask(Prevote, r.claims.settled)
	}
}

func (m *Machine) keepLock(lock *polka) {
	m.step.Keep = append(m.step.Keep, block(lock.block))
	m.record(record{kind: recordLock, data: lock.encode()})
}
