package rounds

import (
	"slices"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// The first byte of a message.
const (
	messageAgreement byte = iota
	messageClaim
)

// maxAbsentChanges keeps a flapping link from growing the records.
const maxAbsentChanges = 64

// An agreement is a round's ACS. In a later round, every call that changes it is recorded.
type agreement struct {
	*acs.ACS // nil until it starts
	seed     [32]byte
	own      *entry // nil until this validator proposes
	joined   bool   // whether it has spoken in round 0's

	offers        []offer      // those not yet vouched for
	verified      map[int]Name // by round: the block whose polka has been verified
	delivered     quorum.Set
	absent        quorum.Set
	absentChanges int

	output      *acs.Output // with proposals in place of entries
	highestLock *polka
	whole       bool // whether the chosen proposals are held
	judged      bool // whether the candidate is settled
}

type offer struct {
	proposer int
	entry
}

// NeedsProposal says that the round has an ACS, and that Propose has not been called in it. In round 0 the caller
// should wait until a block is due. It should pause longer before each later round.
func (m *Machine) NeedsProposal() bool {
	r := m.round
	a := &r.agreement
	switch {
	case m.commit != nil:
		return false
	case r.number == 0:
		return a.ACS != nil && a.own == nil && a.output == nil && !r.voted
	}
	return a.ACS == nil && !m.isLeaving()
}

// Propose makes this validator's entry, from a fresh proposal that it holds. The seed is where a later
// round's coins come from, and must be secret and unpredictable.
func (m *Machine) Propose(proposal Name, seed [32]byte) {
	if !m.NeedsProposal() {
		return
	}
	r := m.round
	a := &r.agreement
	m.tookStep()
	if r.number == 0 {
		a.own = &entry{proposal: proposal}
		m.absorb(a.Propose([]byte(proposal)))
		m.advance()
		return
	}
	own := entry{proposal, m.lock}
	if a.own != nil {
		own.lock = a.own.lock // of an earlier session; the latest lock may be this round's
	}
	session := m.config.agreement(r.number).Session
	m.step.Keep = append(m.step.Keep, Item{Name: proposal})
	m.record(record{kind: recordEntry, data: append(seed[:], own.encode()...)})
	m.record(record{kind: recordSession, data: session[:]})
	m.advance()
}

// Proposal is the one that this validator has put into the round's ACS, if any.
func (m *Machine) Proposal() Name {
	a := &m.round.agreement
	if a.ACS == nil || a.own == nil {
		return ""
	}
	return a.own.proposal
}

func (m *Machine) startAgreement(seed [32]byte) (err error) {
	a := &m.round.agreement
	config := m.config.agreement(m.round.number)
	config.Seed = seed
	a.verified = map[int]Name{}
	a.ACS, err = acs.New(config)
	return err
}

// openLaterRound begins or resumes this validator's part in a later round.
func (m *Machine) openLaterRound() error {
	a := &m.round.agreement
	if a.own == nil {
		return errBadRecord
	}
	if err := m.startAgreement(a.seed); err != nil {
		return err
	}
	m.opened = m.round.number
	m.tookStep()
	m.absorb(a.Propose(a.own.encode()))
	return nil
}

// Handle takes a message that another validator sent in the given round, and says whether it was news.
// The message must not change afterwards.
func (m *Machine) Handle(from, round int, message []byte) (changed bool) {
	switch {
	case !m.isOther(from) || round != m.round.number || !m.takesPart() || m.commit != nil:
	case len(message) > 0 && message[0] == messageClaim && round > 0:
		changed = m.hearClaim(from, Name(message[1:]))
	case len(message) == 0 || message[0] != messageAgreement || (round == 0 && m.config.FirstRound == ByLeader):
		m.reject(from, protocol.Malformed)
	default:
		offers := len(m.round.agreement.offers)
		changed = m.input(record{kind: recordMessage, number: from, data: message[1:]})
		if len(m.round.agreement.offers) > offers {
			m.vouch()
		}
	}
	if changed {
		m.advance()
	}
	return changed
}

// input changes the ACS, if there is one. Round 0's inputs are not recorded.
func (m *Machine) input(in record) (changed bool) {
	if m.round.number > 0 {
		return m.record(in)
	}
	changed, _ = m.applyInput(in)
	return changed
}

// SetAbsent names the validators that the round's ACS should not wait for.
func (m *Machine) SetAbsent(absent quorum.Set) {
	a := &m.round.agreement
	mayChange := m.round.number == 0 || a.absentChanges < maxAbsentChanges
	if a.ACS != nil && a.output == nil && absent != a.absent && mayChange {
		m.input(record{kind: recordAbsent, data: absent.Bytes()})
		m.advance()
	}
}

// Delivered are the validators whose entries the round's ACS has delivered here.
func (m *Machine) Delivered() quorum.Set { return m.round.agreement.delivered }

// Awaited are the stragglers that the round's ACS is waiting for.
func (m *Machine) Awaited() quorum.Set {
	if m.round.agreement.ACS == nil {
		return quorum.Set{}
	}
	return m.round.agreement.Awaited()
}

// Contested are the validators on whose entries the votes in the round's ACS have split.
func (m *Machine) Contested() quorum.Set {
	if m.round.agreement.ACS == nil {
		return quorum.Set{}
	}
	return m.round.agreement.Contested()
}

// Agreed is what the round's ACS chose, with each entry's proposal as its value.
func (m *Machine) Agreed() (acs.Output, bool) {
	if output := m.round.agreement.output; output != nil {
		return *output, true
	}
	return acs.Output{}, false
}

// vouch echoes each entry whose proposal and locked block are held, so that whatever is chosen can be fetched.
func (m *Machine) vouch() {
	for _, o := range slices.Clone(m.round.agreement.offers) {
		items := []Item{{Name: o.proposal}}
		if o.lock != nil {
			items = append(items, block(o.lock.block))
		}
		held := true
		for _, item := range items {
			held = m.holds(item, quorum.SetOf(o.proposer)) && held
		}
		if !held {
			continue
		}
		if m.round.number > 0 {
			m.step.Keep = append(m.step.Keep, items...)
		}
		m.input(record{kind: recordVouch, number: o.proposer})
	}
}

func (m *Machine) absorb(step acs.Step) {
	a := &m.round.agreement
	for _, envelope := range step.Messages {
		m.send(envelope.To, messageAgreement, envelope.Data)
	}
	m.step.Faults = append(m.step.Faults, step.Faults...)
	for _, id := range step.Waits {
		m.wait(ForStragglers, id)
	}
	for _, offered := range step.Offers {
		e, err := m.entryOf(offered.Value)
		if err != nil || (e.lock != nil && !m.verifies(e.lock)) {
			m.reject(offered.Proposer, protocol.Malformed)
			continue
		}
		a.offers = append(a.offers, offer{offered.Proposer, e})
	}
	if delivered := a.DeliveredSet(); delivered != a.delivered {
		m.wantDelivered(delivered.Minus(a.delivered))
		a.delivered = delivered
	}
	if a.output != nil {
		return
	}
	if output, ok := a.Output(); ok {
		m.noteOutput(output)
	}
}

// entryOf decodes a value of the round's ACS. In round 0 that is a bare name, which is short enough to stand for
// itself in every ECHO.
func (m *Machine) entryOf(value []byte) (entry, error) {
	if m.round.number == 0 {
		return entry{proposal: Name(value)}, nil
	}
	return m.config.decodeEntry(value)
}

// wantDelivered asks for proposals before they are chosen. Their proposers may have sent others here, or none.
func (m *Machine) wantDelivered(proposers quorum.Set) {
	a := &m.round.agreement
	for proposer := range proposers.Minus(quorum.SetOf(m.config.Self)).Members() {
		value, _ := a.Delivered(proposer)
		if e, err := m.entryOf(value); err == nil {
			m.holds(Item{Name: e.proposal}, a.Echoers(proposer))
		}
	}
}

func (m *Machine) noteOutput(output acs.Output) {
	a := &m.round.agreement
	for i, chosen := range output.Proposals {
		// An honest validator echoed it, and so has decoded it and verified its lock.
		e, _ := m.entryOf(chosen.Value)
		output.Proposals[i].Value = []byte(e.proposal)
		if e.lock != nil && (a.highestLock == nil || e.lock.round > a.highestLock.round) {
			a.highestLock = e.lock
		}
	}
	a.output = &output
}

func (m *Machine) send(to int, kind byte, body []byte) {
	r := m.round
	if r.number == 0 && !r.agreement.joined {
		m.record(record{kind: recordJoined})
	}
	r.patience.stepped = true
	m.step.Messages = append(m.step.Messages, protocol.Envelope{To: to, Data: slices.Concat([]byte{kind}, body)})
}
