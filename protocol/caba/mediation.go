package caba

import (
	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/tally"
	"github.com/oortbft/oort/protocol/quorum"
)

// mediatorWaits is how many patiences a suggestion gets. It is three delays away, and the mediator may
// have spent a patience more than this validator on the round before.
const mediatorWaits = 3

// mediation comes before each early round but the first, and tries to make the estimates equal. Without
// it one faulty vote, shown to some, keeps them split for good.
//
// It leaves each estimate at a value that an honest validator held, so it cannot undo a decision. It ends
// when patience does, whoever the mediator is.
type mediation struct {
	party     *protocol.Party
	number    int
	instances int
	mediator  int
	patience  [mediatorWaits]*protocol.Patience

	own          quorum.Set
	holds        tally.Tally[quorum.Set]
	backing      []bits // by validator
	held, backed weights
	suggestions  tally.Tally[quorum.Set]
}

func (b *Binary) mediation(number int) *mediation {
	if b.mediations[number] == nil {
		instances := b.config.Instances
		m := &mediation{
			party: b.party, number: number, instances: instances,
			mediator: mediatorOf(b.party.Validators(), b.config.Turn, number),
			holds:    tally.New[quorum.Set](b.party), suggestions: tally.New[quorum.Set](b.party),
			backing: make([]bits, b.party.Validators().Len()),
			held:    make(weights, instances), backed: make(weights, instances),
		}
		for i := range m.patience {
			m.patience[i] = b.party.NewPatience(b.advance)
		}
		b.mediations[number] = m
	}
	return b.mediations[number]
}

func (m *mediation) handle(from, kind int, said bits) (changed bool) {
	switch {
	case kind == route.ConcurrentHold:
		changed = m.addHold(from, said[1])
	case kind == route.ConcurrentBack:
		changed = m.addBacking(from, said)
	case from == m.mediator:
		changed = m.suggestions.Add(from, said[1])
	default:
		return m.party.Reject(from, protocol.Malformed)
	}
	if changed {
		m.advance()
	}
	return changed
}

func (m *mediation) joined() bool { return m.holds.Voters().Has(m.party.Self()) }

// Step 1: say which estimates are held here.
func (m *mediation) join(estimates quorum.Set) {
	m.own = estimates
	m.party.Send(protocol.Everyone, route.ConcurrentHold, encodeVector(m.number, estimates))
	m.addHold(m.party.Self(), estimates)
	m.advance()
}

func (m *mediation) addHold(from int, ones quorum.Set) bool {
	if !m.holds.Add(from, ones) {
		return false
	}
	m.held.add(bitsOf(ones, m.instances), m.party.Validators().PowerOf(from))
	return true
}

// addBacking takes what is new in a BACK, so they may come in any order.
func (m *mediation) addBacking(from int, said bits) bool {
	old := m.backing[from]
	m.backed.add(bits{said[0].Minus(old[0]), said[1].Minus(old[1])}, m.party.Validators().PowerOf(from))
	m.backing[from] = old.union(said)
	return m.backing[from] != old
}

func (m *mediation) advance() {
	validators, self := m.party.Validators(), m.party.Self()

	// Step 2: back each value that a witness holds. Waiting for a quorum only saves messages.
	if validators.IsQuorum(m.holds.Voters()) && m.addBacking(self, m.held.where(validators.IsWitnessPower)) {
		m.party.Send(protocol.Everyone, route.ConcurrentBack, encodeBits(m.number, m.backing[self]))
	}

	// Step 3: the mediator suggests values that a quorum backs. Everyone will see a witness back them.
	if self == m.mediator && m.suggestions.Voters().IsEmpty() {
		if safe := m.backed.where(validators.IsQuorumPower); safe.cover(m.instances) {
			m.suggestions.Add(self, safe[1])
			m.party.Send(protocol.Everyone, route.ConcurrentSuggest, encodeVector(m.number, safe[1]))
		}
	}
}

// outcome is step 4: take the suggestion once a witness backs all of it, or keep the estimates when
// patience ends.
func (m *mediation) outcome() (quorum.Set, bool) {
	validators := m.party.Validators()
	if !m.suggestions.Voters().IsEmpty() {
		suggested := bitsOf(m.suggestions.Leading().Value, m.instances)
		backed := m.backed.where(validators.IsWitnessPower)
		if suggested[0].SubsetOf(backed[0]) && suggested[1].SubsetOf(backed[1]) {
			m.stopWaiting()
			return suggested[1], true
		}
	}
	for _, patience := range m.patience {
		if !patience.Over(validators.All().Minus(quorum.SetOf(m.mediator))) {
			return quorum.Set{}, false
		}
	}
	return m.own, true
}

func (m *mediation) stopWaiting() {
	for _, patience := range m.patience {
		patience.Cancel()
	}
}

func (m *mediation) waiting() []protocol.Need {
	return []protocol.Need{{What: "a suggestion, or the end of patience", From: quorum.SetOf(m.mediator)}}
}
