package rounds

import "slices"

// Round 0 may prevote any block. Its safety rests on the signer and the lock alone, and its liveness on giving up.

// openFirstRound starts round 0's ACS, if there is to be one. Nothing of it is recorded, so a validator that had
// spoken in it before a restart cannot say the same again, and stays out.
func (m *Machine) openFirstRound() error {
	switch {
	case m.round.agreement.joined:
		m.giveUp(0)
	case m.config.FirstRound == ByAgreement:
		return m.startAgreement(m.config.Seed)
	}
	return nil
}

// Start says that a block is due here. Patience with round 0 runs from then on.
func (m *Machine) Start() {
	if !m.round.patience.started {
		m.tookStep()
	}
}

// NeedsVote says that this is round 0 by a leader, and that this validator has not voted in it.
func (m *Machine) NeedsVote() bool {
	return m.config.FirstRound == ByLeader && m.round.number == 0 && !m.round.voted && m.commit == nil
}

// Vote is this validator's own choice in round 0 by a leader: a block that it holds, or none, which gives the
// round up.
func (m *Machine) Vote(name Name) {
	if m.NeedsVote() {
		m.voteFirst(name)
		m.advance()
	}
}

func (m *Machine) voteFirst(name Name) {
	m.round.voted = true
	switch {
	case name == "":
		m.giveUp(0)
	case m.round.signing.request.Kind == 0:
		m.ask(Prevote, name)
	}
}

// witnessedBlock is one that a witness has prevoted in round 0, once it is held and approved.
func (m *Machine) witnessedBlock() (Name, bool) {
	r := m.round
	best := r.prevotes.best
	if best == nil || !m.validators.IsWitness(best.voters) || slices.Contains(r.unapproved, best.block) {
		return "", false
	}
	if !m.holds(block(best.block), best.voters) {
		return "", false
	}
	if m.config.Approves != nil && !m.config.Approves(best.block) {
		r.unapproved = append(r.unapproved, best.block)
		return "", false
	}
	return best.block, true
}
