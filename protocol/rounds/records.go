package rounds

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// A record is one change that must survive a crash: something that this validator has said or decided,
// or an input to a later round's ACS. Others' votes and claims are not recorded, since they say them again.
type record struct {
	kind   byte
	number int
	data   []byte
}

const (
	recordRound   byte = iota + 1 // number: the round entered
	recordGivenUp                 // number: how many rounds
	recordExcuse
	recordLock    // data: a polka
	recordVote    // number: its Kind; data: the block
	recordEntry   // data: the seed, then the entry
	recordClaim   // data: the block
	recordJudged  // the candidate is settled
	recordSession // data: the session that the inputs which follow belong to

	// Inputs to the ACS.
	recordMessage  // number: the sender; data: the message
	recordVouch    // number: the proposer
	recordAbsent   // data: a set
	recordPatience // number: the wait

	recordJoined // this validator has spoken in round 0's ACS
)

func (r record) isOfSession() bool { return r.kind >= recordSession && r.kind <= recordPatience }

var errBadRecord = errors.New("it makes no sense here")

// record makes a change, and has it kept unless it changed nothing: a flood must not fill the disk.
func (m *Machine) record(r record) (changed bool) {
	changed, err := m.apply(r)
	if err == nil && changed {
		w := make(wire.Writer, 0, 6+len(r.data))
		w.Byte(r.kind)
		w.Int(r.number)
		m.step.Records = append(m.step.Records, append(w, r.data...))
	}
	return changed
}

func (m *Machine) replay(records [][]byte) error {
	sameSession := false
	for i, encoded := range records {
		in := wire.NewReader(encoded)
		r := record{kind: in.Byte(), number: in.Int(math.MaxInt32), data: in.Rest()}
		if r.kind == recordSession {
			session := m.config.agreement(m.round.number).Session
			sameSession = bytes.Equal(r.data, session[:])
		}
		err := in.Finish()
		if err == nil && (!r.isOfSession() || sameSession) {
			_, err = m.apply(r)
		}
		if err != nil {
			return fmt.Errorf("record %d: %w", i, err)
		}
	}
	m.step.Faults = nil
	if m.round.agreement.ACS != nil {
		m.vouch()
	}
	return nil
}

func (m *Machine) apply(in record) (changed bool, err error) {
	r, self := m.round, m.config.Self
	a := &r.agreement
	switch in.kind {
	case recordRound:
		m.round = newRound(in.number)
	case recordGivenUp:
		m.givenUp[self] = in.number
	case recordExcuse:
		m.excused = true
	case recordLock:
		m.lock, err = m.config.decodePolka(in.data)
	case recordVote:
		r.signing = signing{request: Request{Kind: Kind(in.number), Round: r.number, Block: Name(in.data)}, pending: true}
		r.voted = r.number == 0
		m.tookStep()
	case recordEntry:
		err = m.applyEntry(in.data)
	case recordJoined:
		a.joined = true
	case recordClaim:
		r.claims.own = append(r.claims.own, Name(in.data))
		r.claims.add(self, Name(in.data), m.validators)
		m.send(protocol.Everyone, messageClaim, in.data)
	case recordJudged:
		a.judged = true
	case recordSession:
		if a.ACS == nil {
			err = m.openLaterRound()
		}
	default:
		return m.applyInput(in)
	}
	return true, err
}

// applyEntry leaves an ACS that has started as it is: the entry is then that of another session.
func (m *Machine) applyEntry(data []byte) error {
	a := &m.round.agreement
	if len(data) <= len(a.seed) || m.round.number == 0 {
		return errBadRecord
	}
	own, err := m.config.decodeEntry(data[len(a.seed):])
	if err == nil && a.ACS == nil {
		a.seed, a.own = [32]byte(data), &own
	}
	return err
}

func (m *Machine) applyInput(in record) (changed bool, err error) {
	a := &m.round.agreement
	if a.ACS == nil {
		return false, errBadRecord
	}
	var step acs.Step
	changed = true
	switch in.kind {
	case recordMessage:
		step, changed = a.Handle(in.number, in.data)
	case recordVouch:
		a.offers = slices.DeleteFunc(a.offers, func(o offer) bool { return o.proposer == in.number })
		step = a.Vouch(in.number)
	case recordAbsent:
		a.absent = quorum.SetFromBytes(in.data)
		a.absentChanges++
		step = a.SetAbsent(a.absent)
	case recordPatience:
		step = a.EndPatience(acs.Wait(in.number))
	default:
		return false, errBadRecord
	}
	m.absorb(step)
	return changed, nil
}
