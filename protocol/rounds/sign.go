package rounds

// A Kind is a step of a round, in the order in which a signer takes them.
type Kind byte

// The steps.
const (
	Entry Kind = iota + 1
	Prevote
	Precommit
)

// A Request is what the signer is to sign. A prevote for no block is signed and not sent.
type Request struct {
	Kind  Kind
	Round int
	Block Name   // of a vote
	Entry []byte // of an entry
}

// Request is what waits to be signed. After a restart it is the last that the records name, which a
// signer repeats only if it has signed nothing since.
func (m *Machine) Request() (Request, bool) {
	return m.round.request, m.round.pending && m.commit == nil
}

// Signed says that the signer has signed the request.
func (m *Machine) Signed() {
	r := m.round
	if !r.pending {
		return
	}
	r.pending, m.confirmed = false, true
	if r.agreement.entry != nil && !m.takesPart() {
		m.open()
	}
	m.advance()
}

// Refused says that the signer has not signed the request, which stands.
func (m *Machine) Refused() {
	if m.excused && !m.confirmed {
		m.giveUp(m.round.number)
		m.advance()
	}
}

// Excuse lets a validator go on above the rounds in which its signer has signed what the records do
// not explain. If it precommitted there, and that block has a commit, it now counts as faulty.
func (m *Machine) Excuse() {
	if !m.excused {
		m.record(record{kind: recordExcuse})
		m.advance()
	}
}

func (m *Machine) ask(kind Kind, block Name) {
	m.record(record{kind: recordVote, number: int(kind), data: []byte(block)})
}
