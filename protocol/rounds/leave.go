package rounds

import (
	"cmp"
	"slices"

	"github.com/oortbft/oort/protocol/quorum"
)

// A Position is what a validator shows all others, whatever round they are in. It only grows.
type Position struct {
	// Opened is the latest round whose messages it has taken.
	Opened int
	// GivenUp is how many rounds it has given up.
	GivenUp int
}

// Position is this validator's.
func (m *Machine) Position() Position { return Position{m.opened, m.givenUp[m.config.Self]} }

// HearGivenUp takes the GivenUp of another validator's Position.
func (m *Machine) HearGivenUp(from, rounds int) {
	if m.isOther(from) && rounds > m.givenUp[from] {
		m.givenUp[from] = rounds
		m.advance()
	}
}

func (m *Machine) isOther(index int) bool {
	return index >= 0 && index < m.validators.Len() && index != m.config.Self
}

// GiveUp gives up the current round or, if it has done so, the next, which others may be in. That is always
// safe, but doing it again and again keeps any later round from committing.
func (m *Machine) GiveUp() {
	m.giveUp(max(m.round.number, m.givenUp[m.config.Self]))
	m.advance()
}

// giveUp covers a round and all before it.
func (m *Machine) giveUp(round int) {
	if m.givenUp[m.config.Self] <= round {
		m.record(record{kind: recordGivenUp, number: round + 1})
	}
}

func (m *Machine) hasGivenUp() bool { return m.givenUp[m.config.Self] > m.round.number }

func (m *Machine) haveGivenUp(round int) quorum.Set {
	if slices.Max(m.givenUp) <= round { // as at nearly every message
		return quorum.Set{}
	}
	return quorum.Where(len(m.givenUp), func(i int) bool { return m.givenUp[i] > round })
}

// givenUpByWitness is the most rounds that a witness has given up, or the current round's number if that is more.
func (m *Machine) givenUpByWitness() int {
	mostFirst := func(a, b int) int { return cmp.Compare(m.givenUp[b], m.givenUp[a]) }
	var power int64
	for _, i := range slices.SortedFunc(m.haveGivenUp(m.round.number).Members(), mostFirst) {
		power += m.validators.PowerOf(i)
		if m.validators.IsWitnessPower(power) {
			return m.givenUp[i]
		}
	}
	return m.round.number
}

func (m *Machine) considerGivingUp() {
	r := m.round
	quit := m.haveGivenUp(r.number)
	if r.number == 0 && !r.prevotes.polkaIsPossible(m.validators, quit) {
		m.giveUp(0)
	}
	// A witness has an honest member, so the honest candidates differ, or one of them is none.
	if len(r.claims.own) > 0 && m.validators.IsWitness(r.claims.dissenters().Union(quit)) {
		m.giveUp(r.number)
	}
	// Whoever has left a round saw a quorum give it up, so a witness will bring everyone after it.
	if !quit.IsEmpty() {
		m.giveUp(m.givenUpByWitness() - 1)
	}
}

func (m *Machine) isLeaving() bool { return m.validators.IsQuorum(m.haveGivenUp(m.round.number)) }

// leave goes through each round that a quorum has given up, once the signer has signed a precommit in it. If the
// records have lost a lock, that is a precommit for no block where the signer has signed one, and it refuses.
func (m *Machine) leave() {
	for m.isLeaving() && !m.round.signing.pending {
		if !m.round.signing.closed {
			m.askForNil()
			return
		}
		m.enter(m.round.number + 1)
	}
}

// enter cuts the state and the records to the lock and the round numbers.
func (m *Machine) enter(number int) {
	m.step = Step{Entered: true, Faults: m.step.Faults}
	m.record(record{kind: recordRound, number: number})
	m.record(record{kind: recordGivenUp, number: m.givenUp[m.config.Self]})
	if m.excused {
		m.record(record{kind: recordExcuse})
	}
	if m.lock != nil {
		m.keepLock(m.lock)
	}
	m.forgetPrecommits(number - 1)
}
