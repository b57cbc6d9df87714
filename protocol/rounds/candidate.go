package rounds

import "github.com/oortbft/oort/protocol/quorum"

// NeedsCandidate says that the ACS has chosen no lock, and that all of its proposals are held.
func (m *Machine) NeedsCandidate() bool {
	a := &m.round.agreement
	return m.commit == nil && a.whole && !a.judged && !m.round.voted
}

// Candidate is the block that the caller assembled from the agreed proposals, and holds, or none.
func (m *Machine) Candidate(name Name) {
	if !m.NeedsCandidate() {
		return
	}
	if name != "" && m.round.number > 0 {
		m.step.Keep = append(m.step.Keep, block(name))
	}
	m.judge(name)
	m.advance()
}

// findCandidate takes the highest chosen lock's block without asking the caller: it may have a commit.
func (m *Machine) findCandidate() {
	a := &m.round.agreement
	if a.output == nil || a.judged || a.whole {
		return
	}
	var proposers quorum.Set
	for _, chosen := range a.output.Proposals {
		proposers = proposers.With(chosen.Proposer)
	}
	switch {
	case !m.validators.IsQuorum(proposers):
		// Validators that have lost their records can break an ACS. Only a quorum surely has a commit's lock.
		m.judge("")
	case a.highestLock != nil:
		m.judge(a.highestLock.block)
	default:
		a.whole = true
		for _, chosen := range a.output.Proposals {
			a.whole = m.holds(Item{Name: Name(chosen.Value)}, a.Echoers(chosen.Proposer)) && a.whole
		}
	}
}

func (m *Machine) judge(candidate Name) {
	r := m.round
	if r.number == 0 {
		r.agreement.judged = true
		m.voteFirst(candidate)
		return
	}
	m.record(record{kind: recordJudged})
	if candidate == "" {
		m.giveUp(r.number)
	} else {
		m.claim(candidate)
	}
}
