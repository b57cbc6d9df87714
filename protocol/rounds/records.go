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
// or an input to its ACS. Others' votes and claims are not recorded, since they say them again.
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
)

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
			sameSession = bytes.Equal(r.data, m.config.Session[:])
		}
		err := in.Finish()
		if err == nil && (r.kind < recordSession || sameSession) {
			_, err = m.apply(r)
		}
		if err != nil {
			return fmt.Errorf("record %d: %w", i, err)
		}
	}
	m.step.Faults = nil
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
		r.request, r.pending = Request{Kind: Kind(in.number), Round: r.number, Block: Name(in.data)}, true
		if r.number == 0 && !r.voted {
			r.voted = true
			m.wait(ForPolka, 0)
		}
	case recordEntry:
		if len(in.data) <= len(a.seed) {
			return false, errBadRecord
		}
		a.seed, a.entry = [32]byte(in.data), in.data[len(a.seed):]
		r.request, r.pending = Request{Kind: Entry, Round: r.number, Entry: a.entry}, true
	case recordClaim:
		r.claims.own = append(r.claims.own, Name(in.data))
		r.claims.add(self, Name(in.data), m.validators)
		m.send(protocol.Everyone, messageClaim, in.data)
	case recordJudged:
		a.judged = true
	case recordSession:
		if a.ACS == nil {
			err = m.startAgreement()
		}
	default:
		return m.applyInput(in)
	}
	return true, err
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
		a.waits = slices.DeleteFunc(a.waits, func(id acs.Wait) bool { return id == acs.Wait(in.number) })
		step = a.EndPatience(acs.Wait(in.number))
	default:
		return false, errBadRecord
	}
	m.absorb(step)
	return changed, nil
}
