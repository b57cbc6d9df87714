package rounds

// A Kind is a step of a round, in the order in which a signer takes them.
type Kind byte

// The steps. Only votes are signed, so no Request is for an Entry.
const (
	Entry Kind = iota + 1
	Prevote
	Precommit
)

// A Request is what the signer is to sign. A precommit for no block is signed and not sent.
type Request struct {
	Kind  Kind
	Round int
	Block Name
	Entry []byte // always empty
}

// signing is how far the signer has come in a round.
type signing struct {
	// request is the last. While it is pending, only Signed and Refused change it.
	request Request
	pending bool
	// closed says that the signer has signed a precommit since the start, or is excused from it.
	closed bool
}

// Request is what waits to be signed. After a restart it is the last vote that the records name.
func (m *Machine) Request() (Request, bool) {
	s := m.round.signing
	return s.request, s.pending && m.commit == nil
}

// Signed says that the signer has signed the request, and that the signature is good.
func (m *Machine) Signed() {
	s := &m.round.signing
	if s.pending {
		s.pending = false
		s.closed = s.request.Kind == Precommit
		m.advance()
	}
}

// Refused says that the signer has not signed the request. It may be away, so the request stands while the round
// does.
func (m *Machine) Refused() {
	s := &m.round.signing
	switch {
	case !s.pending:
		return
	case m.excused:
		s.pending, s.closed = false, true
		m.giveUp(m.round.number)
	case m.isLeaving():
		m.askForOtherPrecommit()
	}
	m.advance()
}

// askForOtherPrecommit takes turns between no block and the polka's. The signer may have signed either, for
// another node of this validator. One that has prevoted another block may sign only the first. The lock stands.
func (m *Machine) askForOtherPrecommit() {
	r := m.round
	polka, hasPolka := m.heldPolka()
	switch {
	case r.signing.request.Block != "" || r.signing.request.Kind != Precommit:
		m.askForNil()
	case m.lock != nil && m.lock.round == r.number:
		r.signing.request.Block = m.lock.block
	case hasPolka && m.takesPart():
		m.lockOn(polka)
	}
}

// Excuse lets a validator go on above the rounds in which its signer has signed what the records do
// not explain. If it precommitted there, and that block has a commit, it now counts as faulty. The
// signer no longer guards its locks either, so at this height it must run one node, and keep its records.
func (m *Machine) Excuse() {
	if !m.excused {
		m.record(record{kind: recordExcuse})
		m.advance()
	}
}

func (m *Machine) ask(kind Kind, block Name) {
	m.record(record{kind: recordVote, number: int(kind), data: []byte(block)})
}

// askForNil records nothing: after a restart, the round is left in the same way again.
func (m *Machine) askForNil() {
	m.round.signing = signing{request: Request{Kind: Precommit, Round: m.round.number}, pending: true}
}
