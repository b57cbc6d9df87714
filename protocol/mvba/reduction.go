package mvba

import (
	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/tally"
)

// An Outcome is the result of a Reduction. If one honest validator is Sure, all have the same
// Candidate, an honest validator's input. If all input the same value, other than ⊥, all are Sure.
type Outcome struct {
	Candidate Value
	Sure      bool
}

// A Reduction turns agreement on a value into agreement on a bit: whether to take the Candidate.
// It takes a constant number of message delays and no coin. Its three stages are Mostéfaoui and
// Raynal's reducing broadcast, which leaves a constant number of values, and their validated
// broadcast twice.
type Reduction struct {
	party         *protocol.Party
	maxBytes      int
	input         Value
	inits         tally.Tally[Value]
	echoes        support
	first, second validated
}

// NewReduction returns an instance for values of up to maxBytes. It sends nothing before Input.
func NewReduction(party *protocol.Party, maxBytes int) *Reduction {
	return &Reduction{
		party: party, maxBytes: maxBytes,
		inits:  tally.New[Value](party),
		echoes: newSupport(party, route.ReductionEcho),
		first:  newValidated(party, route.ReductionFirstSupport, route.ReductionFirstPick),
		second: newValidated(party, route.ReductionSecondSupport, route.ReductionSecondPick),
	}
}

// Input gives this validator's value. Only the first counts, and one that is too long counts as ⊥.
func (r *Reduction) Input(value Value) {
	if r.hasInput() {
		return
	}
	if r.valid(value) {
		r.input = value
	}
	r.inits.Add(r.party.Self(), r.input)
	r.party.Send(protocol.Everyone, route.ReductionInit, []byte(r.input.encoded))
	r.advance()
}

// Output is the outcome, once there is one.
func (r *Reduction) Output() (Outcome, bool) {
	var outcome Outcome
	for _, value := range r.second.result {
		if value != (Value{}) {
			outcome = Outcome{Candidate: value, Sure: len(r.second.result) == 1}
		}
	}
	return outcome, r.second.result != nil
}

// Handle implements protocol.Primitive.
func (r *Reduction) Handle(from int, message []byte) bool {
	kind, body, changed := r.party.Route(from, message)
	value := Value{string(body)}
	switch {
	case !changed:
	case !r.valid(value):
		return r.party.Reject(from, protocol.Malformed)
	case kind == route.ReductionInit:
		changed = r.inits.Add(from, value)
	case kind == route.ReductionEcho:
		changed = r.echoes.add(from, value)
	case kind == route.ReductionFirstSupport:
		changed = r.first.support.add(from, value)
	case kind == route.ReductionFirstPick:
		changed = r.first.picks.Add(from, value)
	case kind == route.ReductionSecondSupport:
		changed = r.second.support.add(from, value)
	case kind == route.ReductionSecondPick:
		changed = r.second.picks.Add(from, value)
	default:
		return r.party.Reject(from, protocol.Malformed)
	}
	if changed && r.hasInput() {
		r.advance()
	}
	return changed
}

// Waiting implements protocol.Primitive.
func (r *Reduction) Waiting() []protocol.Need {
	switch {
	case !r.hasInput() || r.second.result != nil:
		return nil
	case !r.first.started:
		return r.party.Missing("values", r.inits.Voters())
	case !r.second.started:
		return protocol.Within("first validation", r.first.waiting())
	}
	return protocol.Within("second validation", r.second.waiting())
}

func (r *Reduction) hasInput() bool { return r.inits.Voters().Has(r.party.Self()) }

// unanimous is this validator's input, if all have sent the same.
func (r *Reduction) unanimous() (Value, bool) {
	return r.input, r.inits.For(r.input).Voters == r.party.Validators().All()
}

func (r *Reduction) valid(v Value) bool {
	return v == Value{} || (v.encoded[0] == 1 && len(v.encoded)-1 <= r.maxBytes)
}

func (r *Reduction) advance() {
	validators := r.party.Validators()

	// Keep the input if a quorum backs it, and give it up if a witness started with others. If the
	// honest with other inputs are no witness, those with this one are, and the rest echo it.
	for _, option := range r.inits.Options() {
		if option.Value != r.input && validators.IsWitnessPower(option.Power) {
			r.echoes.give(option.Value)
		}
	}
	agreeing := r.inits.For(r.input).Voters
	if validators.IsQuorum(agreeing.Union(r.echoes.of(r.input))) {
		r.first.start(r.input)
	} else if validators.IsWitness(r.inits.Voters().Minus(agreeing)) {
		r.first.start(Value{})
	}

	// Validators whose first result is a single value all have the same one, so at most one value
	// other than ⊥ enters the second stage.
	r.first.advance()
	if len(r.first.result) == 1 {
		r.second.start(r.first.result[0])
	} else if r.first.result != nil {
		r.second.start(Value{})
	}
	r.second.advance()
}
