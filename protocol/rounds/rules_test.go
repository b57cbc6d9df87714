package rounds

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/acs"
	"github.com/oortbft/oort/protocol/quorum"
)

// These tests feed validator 0 of four by hand, one rule each.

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

// A subject signs whatever it is asked to, and holds whatever it wants, unless told not to.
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
	refuses bool
	others  []*acs.ACS
}

func newSubject(t *testing.T) *subject { return &subject{Machine: must(New(testConfig(), nil)), t: t} }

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
		case asked && s.refuses:
			s.Refused()
			return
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

func (s *subject) restart() {
	s.Machine, s.sent = must(New(testConfig(), s.records)), nil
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
		config := testConfig().agreement(s.Round())
		config.Self, config.Gated = i+1, false
		s.others = append(s.others, must(acs.New(config)))
		post(i+1, s.others[i+1].Propose(entry{"theirs", lock}.encode()))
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

func (s *subject) hasGivenUp() bool { return s.Position().GivenUp > s.Round() }

// echoed says whether the subject has echoed another's entry.
func (s *subject) echoed(proposer int) bool { return s.others[1].Echoers(proposer).Has(0) }

func TestAChosenLockIsTheCandidate(t *testing.T) {
	s := inRound(t, 1)
	s.agree(nil, testPolka(0, "A"), nil)
	require.False(t, s.NeedsCandidate())
	require.Equal(t, []Name{"A"}, s.round.claims.own)
}

func TestTheHighestChosenLockWins(t *testing.T) {
	s := inRound(t, 3)
	s.agree(testPolka(0, "A"), testPolka(2, "C"), testPolka(1, "B"))
	require.Equal(t, []Name{"C"}, s.round.claims.own)
}

func TestNothingIsSignedInARoundThatIsLeft(t *testing.T) {
	s := newSubject(t)
	s.vote("A")
	s.enter(1)
	s.hear(Prevote, 0, "A", 1, 2, 3)
	require.Equal(t, Entry, s.last().Kind)
	require.Empty(t, s.Lock())
}

func TestALockOutlastsRoundsAndRestarts(t *testing.T) {
	s := newSubject(t)
	s.vote("A")
	s.hear(Prevote, 0, "A", 1, 2)
	require.Equal(t, Request{Kind: Precommit, Block: "A"}, s.last())
	for round := 1; round <= 3; round++ {
		require.Contains(t, s.kept, block("A"))
		s.restart()
		s.enter(round)
		lock := must(s.config.decodeEntry(s.last().Entry)).lock
		require.NotNil(t, lock)
		require.Equal(t, Name("A"), lock.block)
	}
}

func TestAValidatorWhoseSignerIsAheadOfItsRecordsEntersNoRound(t *testing.T) {
	s := newSubject(t)
	s.refuses = true
	s.enter(5)
	require.Zero(t, s.Round())
	request, _ := s.Request()
	require.Equal(t, Request{Kind: Prevote}, request)

	s.Excuse()
	s.settle()
	require.Equal(t, Position{Opened: 0, GivenUp: 6}, s.Position(), "it gives up the rounds that its signer refuses")
	s.refuses = false
	s.enter(6)
	require.Equal(t, 6, s.Position().Opened)
}

func TestARoundIsGivenUpWhenAWitnessDissents(t *testing.T) {
	for name, dissent := range map[string]func(*subject){
		"two other claims":        func(s *subject) { s.claimed("B", 1); s.claimed("C", 2) },
		"a claim and a giving up": func(s *subject) { s.claimed("B", 1); s.givenUp(2, 2) },
		"second claims":           func(s *subject) { s.claimed("A", 1); s.claimed("B", 1); s.claimed("C", 2) },
	} {
		s := inRound(t, 1)
		s.propose("A")
		dissent(s)
		require.True(t, s.hasGivenUp(), name)
	}
}

func TestOneDissenterEndsNoRound(t *testing.T) {
	s := inRound(t, 1)
	s.propose("A")
	s.claimed("B", 3)
	s.claimed("C", 3)
	s.givenUp(9, 3)
	require.False(t, s.hasGivenUp())
}

func TestNoCandidateGivesTheRoundUpButStillVotes(t *testing.T) {
	s := inRound(t, 1)
	s.propose("")
	require.True(t, s.hasGivenUp())
	s.claimed("A", 1, 2)
	require.Equal(t, Request{Kind: Prevote, Round: 1, Block: "A"}, s.last())
}

func TestAWitnessesClaimIsEchoed(t *testing.T) {
	s := inRound(t, 1)
	s.propose("A")
	s.claimed("B", 1)
	require.Equal(t, []Name{"A"}, s.round.claims.own)
	s.claimed("B", 2)
	require.Equal(t, []Name{"A", "B"}, s.round.claims.own)
	require.Equal(t, Request{Kind: Prevote, Round: 1, Block: "B"}, s.last())
}

func TestASenderHasAtMostOneClaimForEachValidator(t *testing.T) {
	s := inRound(t, 1)
	for _, name := range []Name{"A", "B", "C", "D", "E"} {
		s.claimed(name, 1)
	}
	require.Len(t, s.round.claims.by, 4)
	require.Equal(t, []protocol.Fault{{Validator: 1, Kind: protocol.Equivocation}}, s.faults)
}

func TestWhatAWitnessHasGivenUpIsGivenUpEvenWhenIdle(t *testing.T) {
	s := newSubject(t)
	s.givenUp(9, 1)
	require.Zero(t, s.Position().GivenUp)
	s.givenUp(4, 2)
	require.Equal(t, Position{Opened: 4, GivenUp: 4}, s.Position())
}

func TestAPolkaIsPrevotedBeforeItIsPrecommitted(t *testing.T) {
	s := inRound(t, 1)
	s.hear(Prevote, 1, "A", 1, 2, 3)
	require.Equal(t, []Request{{Kind: Prevote, Round: 1, Block: "A"}, {Kind: Precommit, Round: 1, Block: "A"}}, s.signed[len(s.signed)-2:])
}

func TestARefusedPrecommitIsShownAgain(t *testing.T) {
	s := newSubject(t)
	accepting := false
	s.config.Accepts = func(Vote) bool { return accepting }
	s.hear(Precommit, 0, "A", 1, 2, 3)
	for range 2 {
		_, _, committed := s.Commit()
		require.False(t, committed)
		require.Len(t, s.waits, 1)
		wait := s.waits[0]
		s.waits = nil
		s.EndPatience(wait)
		s.settle()
		accepting = true
	}
	name, _, _ := s.Commit()
	require.Equal(t, Name("A"), name)
}

func TestAValidatorTakesPartInRoundZeroUntilAQuorumHasGivenItUp(t *testing.T) {
	s := newSubject(t)
	s.vote("A")
	s.EndPatience(s.waits[0])
	s.givenUp(1, 1)
	require.Equal(t, Position{Opened: 0, GivenUp: 1}, s.Position())
	s.hear(Prevote, 0, "A", 1, 2)
	require.Equal(t, Request{Kind: Precommit, Block: "A"}, s.last())
}

func TestRoundZeroIsGivenUpWhenNoPolkaIsPossible(t *testing.T) {
	s := newSubject(t)
	s.vote("A")
	s.hear(Prevote, 0, "B", 1)
	require.False(t, s.hasGivenUp())
	s.hear(Prevote, 0, "", 2)
	require.True(t, s.hasGivenUp())
}

func TestGivingUpAgainCoversTheRoundThatOthersMayBeIn(t *testing.T) {
	s := newSubject(t)
	s.GiveUp()
	require.Equal(t, 1, s.Position().GivenUp)
	s.GiveUp()
	require.Equal(t, 2, s.Position().GivenUp)
}

func TestPrecommitsOfTheRoundBeforeStillCommit(t *testing.T) {
	s := newSubject(t)
	s.hear(Precommit, 0, "A", 1)
	s.enter(1)
	s.hear(Precommit, 1, "A", 2, 3)
	_, _, committed := s.Commit()
	require.False(t, committed, "two rounds' precommits were added up")
	s.hear(Precommit, 0, "A", 2, 3)
	name, round, _ := s.Commit()
	require.Equal(t, Name("A"), name)
	require.Zero(t, round)
}

func TestOnlyASoundEntryIsEchoed(t *testing.T) {
	unsigned, thin := testPolka(0, "A"), testPolka(0, "A")
	unsigned.signatures[2], thin.voters = []byte(forged), quorum.SetOf(1, 2)
	for name, lock := range map[string]*polka{
		"a forged signature": unsigned, "no quorum": thin, "this round's": testPolka(1, "A"), "a block that is not held": testPolka(0, "lacking"),
	} {
		s := inRound(t, 1)
		s.lacks = "lacking"
		s.agree(nil, nil, lock)
		require.True(t, s.echoed(2), name)
		require.False(t, s.echoed(3), name)
	}
	s := inRound(t, 1)
	s.agree(nil, nil, testPolka(0, "A"))
	require.True(t, s.echoed(3))
	require.Subset(t, s.kept, []Item{block("A"), {Name: "theirs"}, {Name: "own"}})
}

func TestARestartSaysTheSameAndAChangeOfSessionKeepsTheClaims(t *testing.T) {
	s := inRound(t, 1)
	s.propose("A")
	said := slices.Clone(s.sent)
	s.restart()
	require.Equal(t, said, s.sent)
	require.False(t, s.NeedsCandidate())

	config := testConfig()
	config.Session[0]++
	s.Machine, s.sent = must(New(config, s.records)), nil
	s.settle()
	require.Len(t, s.sent, 2, "the claim, and the entry for the new ACS")
	require.Equal(t, []Name{"A"}, s.round.claims.own)
}
