package rounds

import "github.com/oortbft/oort/protocol/acs"

// A Reason is what a Wait is for.
type Reason byte

// The reasons to wait. A wait for a polka or for agreement makes the round's earlier ones of both kinds void.
const (
	ForPolka      Reason = iota // before giving a round up
	ForStragglers               // in an ACS
	ForAcceptance               // before Accepts is asked again
	// ForAgreement comes before giving up round 0 while its ACS shows no sign of failing. It should be far longer
	// than the main protocol takes.
	ForAgreement
)

// A Wait must be ended with EndPatience. When makes no difference to safety or liveness.
type Wait struct {
	Reason Reason
	round  int
	id     acs.Wait
}

// maxImpatientRounds bounds the later rounds that patience may end at an excused height, so that liveness does
// not depend on how long it lasts.
const maxImpatientRounds = 8

// patience is the wait before giving a round up. It starts again at each of this validator's own steps.
type patience struct {
	started bool
	stepped bool     // since the wait in force was announced
	reason  Reason   // of the wait in force
	id      acs.Wait // of the wait in force, from 1
}

func (m *Machine) tookStep() {
	m.round.patience.started = true
	m.round.patience.stepped = true
}

// patienceReason says what kind of wait, if any, may end the round.
func (m *Machine) patienceReason() (reason Reason, ok bool) {
	r := m.round
	if !r.patience.started || m.hasGivenUp() || m.commit != nil {
		return 0, false
	}
	anyGaveUp := !m.haveGivenUp(r.number).IsEmpty()
	switch {
	case r.number > 0:
		// The one who gave up may be needed, and have a signer that is a round ahead of the others'.
		return ForPolka, m.excused && anyGaveUp && m.impatientRounds < maxImpatientRounds
	case m.config.FirstRound == ByLeader || anyGaveUp || len(r.prevotes.byBlock) > 1:
		return ForPolka, true
	}
	return ForAgreement, true
}

func (m *Machine) renewPatience() {
	p := &m.round.patience
	if m.round.number > 0 && !m.excused {
		return
	}
	reason, ok := m.patienceReason()
	if ok && (p.stepped || reason != p.reason) {
		p.stepped, p.reason = false, reason
		p.id++
		m.wait(reason, p.id)
	}
}

func (m *Machine) wait(reason Reason, id acs.Wait) {
	m.step.Waits = append(m.step.Waits, Wait{reason, m.round.number, id})
}

// EndPatience ends a wait. It is harmless if the wait is void.
func (m *Machine) EndPatience(wait Wait) {
	r := m.round
	if wait.round != r.number {
		return
	}
	switch wait.Reason {
	case ForPolka, ForAgreement:
		if wait.id != r.patience.id || m.hasGivenUp() {
			return
		}
		if r.number > 0 {
			m.impatientRounds++
		}
		m.giveUp(r.number)
	case ForStragglers:
		m.input(record{kind: recordPatience, number: int(wait.id)})
	case ForAcceptance:
		m.retryPrecommits()
	}
	m.advance()
}
