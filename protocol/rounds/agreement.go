package rounds

import (
	"crypto/sha256"
	"slices"

	"github.com/oortbft/oort/internal/wire"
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

// An agreement is a later round's ACS. Every call that changes it is recorded.
type agreement struct {
	*acs.ACS // nil until the entry is signed
	entry    []byte
	seed     [32]byte

	offers        []offer // those not yet vouched for
	verified      map[int]Name
	waits         []acs.Wait // those announced while replaying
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

// MaxMessageBytes bounds the length of an honest validator's messages.
func MaxMessageBytes(config Config) int { return 1 + acs.MaxMessageBytes(config.agreement(0)) }

func (c Config) agreement(round int) acs.Config {
	session := wire.Writer(slices.Clone(c.Session[:]))
	session.Int(round)
	return acs.Config{
		Validators: c.Validators, Self: c.Self, Session: sha256.Sum256(session),
		EarlyRounds: c.EarlyRounds, Sharing: c.Sharing, MaxValueBytes: c.maxEntryBytes(), Gated: true,
	}
}

// NeedsProposal says that this is a later round, and that Propose has not been called in it. The caller
// should pause longer before each.
func (m *Machine) NeedsProposal() bool {
	return m.round.number > 0 && m.round.request.Kind == 0 && m.commit == nil
}

// Propose makes this validator's entry, from a fresh proposal that it holds. The seed is where the
// round's coins come from, and must be secret and unpredictable.
func (m *Machine) Propose(proposal Name, seed [32]byte) {
	if m.NeedsProposal() {
		m.step.Keep = append(m.step.Keep, Item{Name: proposal})
		m.record(record{kind: recordEntry, data: append(seed[:], entry{proposal, m.lock}.encode()...)})
	}
}

// open begins or resumes this validator's part in a later round.
func (m *Machine) open() {
	m.opened = m.round.number
	m.record(record{kind: recordSession, data: m.config.Session[:]})
	for _, id := range m.round.agreement.waits {
		m.wait(ForStragglers, id)
	}
	m.vouch()
}

func (m *Machine) startAgreement() (err error) {
	a := &m.round.agreement
	config := m.config.agreement(m.round.number)
	config.Seed, a.verified = a.seed, map[int]Name{}
	if a.ACS, err = acs.New(config); err == nil {
		m.absorb(a.Propose(a.entry))
	}
	return err
}

// Handle takes a message that another validator sent in the given round, and says whether it was news.
// The message must not change afterwards.
func (m *Machine) Handle(from, round int, message []byte) (changed bool) {
	switch {
	case !m.isOther(from) || round != m.round.number || !m.takesPart() || m.commit != nil:
	case round == 0 || len(message) == 0 || message[0] > messageClaim:
		m.reject(from, protocol.Malformed)
	case message[0] == messageClaim:
		changed = m.hearClaim(from, Name(message[1:]))
	default:
		changed = m.record(record{kind: recordMessage, number: from, data: message[1:]})
		m.vouch()
	}
	if changed {
		m.advance()
	}
	return changed
}

// SetAbsent names the validators that the round's ACS should not wait for.
func (m *Machine) SetAbsent(absent quorum.Set) {
	if a := &m.round.agreement; a.ACS != nil && m.takesPart() && a.output == nil && absent != a.absent && a.absentChanges < maxAbsentChanges {
		m.record(record{kind: recordAbsent, data: absent.Bytes()})
		m.advance()
	}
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
	if !m.takesPart() {
		return
	}
	for _, o := range slices.Clone(m.round.agreement.offers) {
		items := []Item{{Name: o.proposal}}
		if o.lock != nil {
			items = append(items, block(o.lock.block))
		}
		held := true
		for _, item := range items {
			held = m.holds(item, quorum.SetOf(o.proposer)) && held
		}
		if held {
			m.step.Keep = append(m.step.Keep, items...)
			m.record(record{kind: recordVouch, number: o.proposer})
		}
	}
}

func (m *Machine) absorb(step acs.Step) {
	a := &m.round.agreement
	for _, envelope := range step.Messages {
		m.send(envelope.To, messageAgreement, envelope.Data)
	}
	m.step.Faults = append(m.step.Faults, step.Faults...)
	for _, id := range step.Waits {
		if m.takesPart() {
			m.wait(ForStragglers, id)
		} else {
			a.waits = append(a.waits, id)
		}
	}
	for _, offered := range step.Offers {
		if e, err := m.config.decodeEntry(offered.Value); err == nil && (e.lock == nil || m.verifies(e.lock)) {
			a.offers = append(a.offers, offer{offered.Proposer, e})
		} else {
			m.reject(offered.Proposer, protocol.Malformed)
		}
	}
	if a.output == nil {
		if output, ok := a.Output(); ok {
			m.noteOutput(output)
		}
	}
}

func (m *Machine) noteOutput(output acs.Output) {
	a := &m.round.agreement
	for i, chosen := range output.Proposals {
		// An honest validator echoed it, and so has decoded it and verified its lock.
		e, _ := m.config.decodeEntry(chosen.Value)
		output.Proposals[i].Value = []byte(e.proposal)
		if e.lock != nil && (a.highestLock == nil || e.lock.round > a.highestLock.round) {
			a.highestLock = e.lock
		}
	}
	a.output = &output
}

func (m *Machine) send(to int, kind byte, body []byte) {
	m.step.Messages = append(m.step.Messages, protocol.Envelope{To: to, Data: slices.Concat([]byte{kind}, body)})
}
