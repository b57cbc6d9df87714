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
	p.voters = p.voters.With(vote.Voter)
	if vote.Block == "" {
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

// polkaIsPossible does not count on further prevotes from those who have quit.
func (p *prevotes) polkaIsPossible(validators *quorum.Validators, quit quorum.Set) bool {
	possible := validators.All().Minus(p.voters).Minus(quit)
	if p.best != nil {
		possible = possible.Union(p.best.voters)
	}
	return validators.IsQuorum(possible)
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

// heldPolka is the round's polka, once there is one and its block is held.
func (m *Machine) heldPolka() (*polka, bool) {
	best := m.round.prevotes.best
	return best, best != nil && m.validators.IsQuorum(best.voters) && m.holds(block(best.block), best.voters)
}

// vote asks for the round's next signature.
func (m *Machine) vote() {
	r := m.round
	if r.signing.pending || r.signing.closed {
		return
	}
	hasPrevoted := r.signing.request.Kind == Prevote
	polka, hasPolka := m.heldPolka()
	switch {
	case hasPolka && hasPrevoted:
		m.lockOn(polka)
	case hasPolka:
		// Others may need it for their polka, and the signer cannot go back for it.
		m.ask(Prevote, polka.block)
	case hasPrevoted:
	case r.number == 0:
		if name, ok := m.witnessedBlock(); ok {
			m.ask(Prevote, name)
		}
	case r.claims.settled != "" && m.holds(block(r.claims.settled), r.claims.by[r.claims.settled]):
		m.ask(Prevote, r.claims.settled)
	}
}

// lockOn has the lock recorded before the precommit is signed.
func (m *Machine) lockOn(polka *polka) {
	m.keepLock(polka)
	m.ask(Precommit, polka.block)
}

func (m *Machine) keepLock(lock *polka) {
	m.step.Keep = append(m.step.Keep, block(lock.block))
	m.record(record{kind: recordLock, data: lock.encode()})
}
