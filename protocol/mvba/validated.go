package mvba

import (
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/tally"
	"github.com/oortbft/oort/protocol/quorum"
)

// maxSupported bounds the values that an honest validator supports in one stage. It backs at most
// four in the reducing broadcast, its input and three with a witness each. A value that survives
// has over half of the honest power behind it, so at most seven do. The eighth is ⊥.
const maxSupported = 8

// support counts a step in which a validator may back several values.
type support struct {
	party   *protocol.Party
	kind    int
	values  []Value // in order of arrival
	backers map[Value]quorum.Set
	counts  []uint8 // by validator
	senders quorum.Set
}

func newSupport(party *protocol.Party, kind int) support {
	return support{
		party:   party,
		kind:    kind,
		backers: map[Value]quorum.Set{},
		counts:  make([]uint8, party.Validators().Len()),
	}
}

func (s *support) of(value Value) quorum.Set { return s.backers[value] }

func (s *support) add(from int, value Value) bool {
	switch backers := s.of(value); {
	case backers.Has(from):
		return false
	case s.counts[from] == maxSupported && from != s.party.Self():
		return s.party.Reject(from, protocol.Equivocation)
	case backers.IsEmpty():
		s.values = append(s.values, value)
	}
	s.counts[from]++
	s.backers[value], s.senders = s.of(value).With(from), s.senders.With(from)
	return true
}

// give backs a value, once.
func (s *support) give(value Value) {
	if s.add(s.party.Self(), value) {
		s.party.Send(protocol.Everyone, s.kind, []byte(value.encoded))
	}
}

// validated is the validated all-to-all broadcast. Each validator's result holds only honest
// inputs and ⊥, only the input if all have the same, and w if any validator's result is w alone.
type validated struct {
	party    *protocol.Party
	support  support
	picks    tally.Tally[Value]
	pickKind int
	started  bool
	result   []Value
}

func newValidated(party *protocol.Party, supportKind, pickKind int) validated {
	return validated{
		party:    party,
		support:  newSupport(party, supportKind),
		picks:    tally.New[Value](party),
		pickKind: pickKind,
	}
}

func (v *validated) start(input Value) {
	if !v.started {
		v.started = true
		v.support.give(input)
	}
}

func (v *validated) advance() {
	if !v.started {
		return
	}
	validators, self := v.party.Validators(), v.party.Self()

	// Back whatever a witness backs, and ⊥ if a witness is outside even the strongest value.
	var strongest int64
	for _, value := range v.support.values {
		if validators.IsWitness(v.support.of(value)) {
			v.support.give(value)
		}
		strongest = max(strongest, validators.Power(v.support.of(value)))
	}
	if validators.IsWitnessPower(validators.Power(v.support.senders) - strongest) {
		v.support.give(Value{})
	}

	// Pick one value that a quorum backs.
	for _, value := range v.support.values {
		if !v.picks.Voters().Has(self) && validators.IsQuorum(v.support.of(value)) {
			v.picks.Add(self, value)
			v.party.Send(protocol.Everyone, v.pickKind, []byte(value.encoded))
		}
	}

	if v.result == nil {
		if pickers, values := v.backedPicks(); validators.IsQuorum(pickers) {
			v.result = values
		}
	}
}

// backedPicks are the picks of values that a quorum backs here too.
func (v *validated) backedPicks() (pickers quorum.Set, values []Value) {
	for _, option := range v.picks.Options() {
		if v.party.Validators().IsQuorum(v.support.of(option.Value)) {
			pickers, values = pickers.Union(option.Voters), append(values, option.Value)
		}
	}
	return pickers, values
}

func (v *validated) waiting() []protocol.Need {
	if !v.picks.Voters().Has(v.party.Self()) {
		return v.party.Missing("support", v.support.senders)
	}
	pickers, _ := v.backedPicks()
	return v.party.Missing("picks", pickers)
}
