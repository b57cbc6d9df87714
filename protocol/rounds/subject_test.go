package rounds

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

const forged = "forged"

func testConfig() Config {
	return Config{
		Validators: quorum.Equal(4), EarlyRounds: 2, Sharing: acs.Hash, MaxNameBytes: 8, MaxSignatureBytes: 8,
		Verify: func(v Vote) bool { return string(v.Signature) != forged }, Accepts: func(Vote) bool { return true },
	}
}

func testPolka(round int, name Name) *polka {
	return &polka{round: round, block: name, voters: quorum.SetOf(1, 2, 3), signatures: map[int][]byte{}}
}

// A subject is validator 0 of four, fed by hand. It signs whatever it is asked to, and holds whatever it wants, unless told not to.
type subject struct {
	*Machine
	t       *testing.T
	records [][]byte
	kept    []Item
	sent    []protocol.Envelope
	signed  []Request
	waits   []Wait
	faults  []protocol.Fault
	lacks   Name
	// refuses may be nil.
	refuses func(Request) bool
	config  Config
	others  []*acs.ACS
}

func newSubject(t *testing.T) *subject { return subjectWith(t, testConfig()) }

func subjectWith(t *testing.T, config Config) *subject {
	return &subject{Machine: must(New(config, nil)), t: t, config: config}
}

func refuseAll(Request) bool { return true }

func inRound(t *testing.T, round int) *subject {
	s := newSubject(t)
	s.enter(round)
	return s
}

func (s *subject) settle() {
	for {
		step := s.Flush()
		if step.Entered {
			s.records, s.sent, s.kept, s.waits = nil, nil, nil, nil
		}
		s.records, s.sent, s.kept = append(s.records, step.Records...), append(s.sent, step.Messages...), append(s.kept, step.Keep...)
		s.waits, s.faults = append(s.waits, step.Waits...), append(s.faults, step.Faults...)
		for _, want := range step.Wants {
			if want.Name != s.lacks {
				s.Hold(want.Item)
			}
		}
		request, asked := s.Request()
		switch {
		case len(step.Wants) > 0:
		case asked && s.refuses != nil && s.refuses(request):
			s.Refused()
			if next, _ := s.Request(); next.Round == request.Round && !s.hasSaid() {
				return
			}
		case asked:
			s.signed = append(s.signed, request)
			if request.Block != "" {
				s.Hear(Vote{Kind: request.Kind, Round: request.Round, Block: request.Block})
			}
			s.Signed()
		case s.NeedsProposal():
			s.Propose("own", [32]byte{})
		default:
			return
		}
	}
}

// hasSaid says whether the machine has a step that is not empty.
func (s *subject) hasSaid() bool { return len(s.step.Records) > 0 }

func (s *subject) restart() {
	s.Machine, s.sent = must(New(s.config, s.records)), nil
	s.settle()
}

func (s *subject) givenUp(rounds int, by ...int) {
	for _, i := range by {
		s.HearGivenUp(i, rounds)
		s.settle()
	}
}

func (s *subject) enter(round int) { s.givenUp(round, 1, 2, 3) }

func (s *subject) hear(kind Kind, round int, name Name, from ...int) {
	for _, i := range from {
		s.Hear(Vote{Kind: kind, Round: round, Voter: i, Block: name})
		s.settle()
	}
}

func (s *subject) vote(name Name) {
	s.Hold(block(name))
	s.Vote(name)
	s.settle()
}

func (s *subject) claimed(name Name, by ...int) {
	for _, i := range by {
		s.Handle(i, s.Round(), append([]byte{messageClaim}, name...))
		s.settle()
	}
}

// agree runs the round's ACS with three others that put in these locks, and echo everything.
func (s *subject) agree(locks ...*polka) {
	type message struct {
		from int
		protocol.Envelope
	}
	var queue []message
	post := func(from int, step acs.Step) {
		for _, e := range step.Messages {
			queue = append(queue, message{from, e})
		}
	}
	s.others = []*acs.ACS{nil}
	for i, lock := range locks {
		config := s.config.agreement(s.Round())
		config.Self, config.Gated = i+1, false
		s.others = append(s.others, must(acs.New(config)))
		value := entry{"theirs", lock}.encode()
		if s.Round() == 0 {
			value = []byte("theirs")
		}
		post(i+1, s.others[i+1].Propose(value))
	}
	for read := 0; ; queue = queue[1:] {
		for ; read < len(s.sent); read++ {
			if e := s.sent[read]; e.Data[0] == messageAgreement {
				queue = append(queue, message{0, protocol.Envelope{To: e.To, Data: e.Data[1:]}})
			}
		}
		if len(queue) == 0 {
			return
		}
		for to, other := range s.others {
			switch m := queue[0]; {
			case to == m.from || (m.To != to && m.To != protocol.Everyone):
			case to == 0:
				s.Handle(m.from, s.Round(), append([]byte{messageAgreement}, m.Data...))
				s.settle()
			default:
				step, _ := other.Handle(m.from, m.Data)
				post(to, step)
			}
		}
	}
}

func (s *subject) propose(candidate Name) {
	s.agree(nil, nil, nil)
	require.True(s.t, s.NeedsCandidate())
	s.Hold(block(candidate))
	s.Candidate(candidate)
	s.settle()
}

func (s *subject) last() Request { return s.signed[len(s.signed)-1] }

// echoed says whether the subject has echoed another's entry.
func (s *subject) echoed(proposer int) bool { return s.others[1].Echoers(proposer).Has(0) }
