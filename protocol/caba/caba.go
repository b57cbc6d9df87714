// Package caba is concurrent asynchronous Byzantine agreement: N instances that all end in an
// expected number of message delays that does not grow with N. In each instance the honest
// validators output the same value, which is their input if they all had the same.
//
// Binary decides bits, first by cheap early rounds and then by the paper's main protocol. Multi
// decides byte strings. Both assume that the faulty hold less than a third of the power, and only
// their termination depends on the coin.
package caba

import (
	"errors"
	"fmt"
	"slices"

	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/coin"
	"github.com/oortbft/oort/protocol/internal/tally"
	"github.com/oortbft/oort/protocol/quorum"
)

// Config is the same at all validators.
type Config struct {
	Instances int
	// EarlyRounds come before the main protocol. With 0 it is the paper's protocol alone.
	EarlyRounds int
	Coins       coin.Source
	// Turn picks the mediators of the early rounds. Count it up from one run to the next, so that they rotate.
	Turn uint64
}

// An Output is the agreed vector, and where this validator was when it learned it.
type Output struct {
	Ones       quorum.Set // the instances that decided 1
	EarlyRound int        // from 1, or 0 in the main protocol
	Phase      int        // of the main protocol, from 1, or 0 in the early rounds
}

var earlyKinds = []int{
	route.ConcurrentEstimate,
	route.ConcurrentReply,
	route.ConcurrentHold,
	route.ConcurrentBack,
	route.ConcurrentSuggest,
}

// Binary is one validator's part in N agreements on a bit.
type Binary struct {
	party      *protocol.Party
	config     Config
	rounds     map[int]*round
	mediations map[int]*mediation // by the round that each comes before
	current    int                // the early round under way: 0 before Input, past the last in the main protocol
	main       *mainProtocol      // built when first needed
	mainDoor   *protocol.Door     // open to those that have room for it
	mainParty  *protocol.Party
	joiners    quorum.Set // validators that have entered the main protocol
	decided    quorum.Set // instances
	output     Output
	dones      tally.Tally[quorum.Set]
}

// NewBinary returns an instance that has no input yet.
func NewBinary(party *protocol.Party, config Config) (*Binary, error) {
	switch {
	case config.Instances < 1:
		return nil, fmt.Errorf("%d instances: there must be at least one", config.Instances)
	case config.EarlyRounds < 0:
		return nil, fmt.Errorf("%d early rounds: the number must not be negative", config.EarlyRounds)
	case config.Coins == nil:
		return nil, errors.New("no source of coins is given")
	}
	b := &Binary{
		party:      party,
		config:     config,
		rounds:     map[int]*round{},
		mediations: map[int]*mediation{},
		dones:      tally.New[quorum.Set](party),
	}
	b.mainDoor, b.mainParty = protocol.NewDoor(party.Sub(route.ConcurrentMain))
	if config.EarlyRounds == 0 {
		for validator := range party.Validators().Len() {
			b.mainDoor.OpenTo(validator)
		}
	}
	return b, nil
}

// Input gives 1 to the given instances and 0 to the rest. Only the first counts.
func (b *Binary) Input(ones quorum.Set) {
	if b.current == 0 && !b.done() {
		b.current = 1
		b.join(1, ones.Intersect(quorum.Below(b.config.Instances)))
		b.advance()
	}
}

// Output is the agreed vector, once there is one. That can be before Input.
func (b *Binary) Output() (Output, bool) {
	if !b.done() {
		return Output{}, false
	}
	return b.output, true
}

// Contested are the instances in which honest validators are known here to have started from different
// values: each value is this validator's own input, or that of a witness.
func (b *Binary) Contested() quorum.Set {
	if first := b.rounds[1]; first != nil {
		return first.contested()
	}
	if b.config.EarlyRounds == 0 && b.main != nil && b.main.phases[1] != nil {
		return b.main.phases[1].truncated.Contested()
	}
	return quorum.Set{}
}

// Handle implements protocol.Primitive.
func (b *Binary) Handle(from int, message []byte) bool {
	kind, body, changed := b.party.Route(from, message)
	switch {
	case !changed:
	case slices.Contains(earlyKinds, kind):
		changed = b.handleEarly(from, kind, body)
	case kind == route.ConcurrentDone:
		changed = b.handleDone(from, body)
	case kind == route.ConcurrentJoin && len(body) == 0:
		changed, b.joiners = !b.joiners.Has(from), b.joiners.With(from)
		b.mainDoor.OpenTo(from)
	case kind == route.ConcurrentMain:
		changed = b.acceptsMain() && b.mainProtocol().handle(from, body)
	default:
		return b.party.Reject(from, protocol.Malformed)
	}
	if changed {
		b.advance()
	}
	return changed
}

// Waiting implements protocol.Primitive.
func (b *Binary) Waiting() []protocol.Need {
	switch {
	case b.current == 0 || b.done():
		return nil
	case b.inMain():
		return b.main.waiting()
	case !b.round(b.current).joined():
		return protocol.Within(fmt.Sprintf("before early round %d", b.current), b.mediation(b.current).waiting())
	}
	return protocol.Within(fmt.Sprintf("early round %d", b.current), b.rounds[b.current].waiting())
}

// acceptsMain is false while the main protocol may never be needed. If it is, every honest validator joins.
func (b *Binary) acceptsMain() bool {
	return b.config.EarlyRounds == 0 || b.joiners.Has(b.party.Self())
}

func (b *Binary) done() bool { return b.dones.Voters().Has(b.party.Self()) }

func (b *Binary) inMain() bool { return b.current > b.config.EarlyRounds }

func (b *Binary) mainProtocol() *mainProtocol {
	if b.main == nil {
		b.main = newMainProtocol(b.mainParty, b.config)
	}
	return b.main
}

// handleDone counts a DONE. A witness of equal ones includes an honest validator's decision.
func (b *Binary) handleDone(from int, body []byte) bool {
	ones, ok := quorum.ParseSet(body, b.config.Instances)
	if !ok {
		return b.party.Reject(from, protocol.Malformed)
	}
	if !b.dones.Add(from, ones) {
		return false
	}
	if b.party.Validators().IsWitnessPower(b.dones.For(ones).Power) {
		b.decide(quorum.Below(b.config.Instances), ones, max(b.current, 1))
	}
	return true
}

// withDecisions lets a decision override the estimate: a validator that has learned one from others may
// never have held it.
func (b *Binary) withDecisions(estimates quorum.Set) quorum.Set {
	return estimates.Minus(b.decided).Union(b.output.Ones)
}

// join enters an early round, or the main protocol after the last.
func (b *Binary) join(stage int, estimates quorum.Set) {
	estimates = b.withDecisions(estimates)
	if stage <= b.config.EarlyRounds {
		b.round(stage).join(estimates)
	} else if self := b.party.Self(); !b.joiners.Has(self) {
		b.joiners = b.joiners.With(self)
		b.party.Send(protocol.Everyone, route.ConcurrentJoin, nil)
		b.mainProtocol().start(estimates)
	}
}

func (b *Binary) advance() {
	for !b.done() && b.current > 0 && !b.inMain() {
		if !b.advanceEarly() {
			return
		}
	}
	if !b.done() && b.inMain() && b.main.finished {
		b.decide(quorum.Below(b.config.Instances), b.main.output, b.current)
	}
	if b.done() {
		b.helpStragglers()
	}
}

// advanceEarly takes one step, if it can: from a mediation into its round, or out of the round.
func (b *Binary) advanceEarly() bool {
	r := b.round(b.current)
	if !r.joined() {
		estimates, ok := b.mediation(b.current).outcome()
		if ok {
			b.join(b.current, estimates)
		}
		return ok
	}
	estimates, ok := r.nextEstimates(b.decided)
	if !ok {
		return false
	}
	b.current++
	if b.inMain() {
		b.join(b.current, estimates)
	} else {
		b.mediation(b.current).join(b.withDecisions(estimates))
	}
	return true
}

// helpStragglers joins whatever a witness has entered. If the honest validators that never decide
// were less than a witness, those that do would be one, and their DONEs would decide for all.
func (b *Binary) helpStragglers() {
	validators := b.party.Validators()
	for stage := 1; stage <= b.config.EarlyRounds; stage++ {
		if m := b.mediations[stage]; m != nil && !m.joined() && validators.IsWitness(m.holds.Voters()) {
			m.join(b.output.Ones)
		}
		if r := b.rounds[stage]; r != nil && !r.joined() && validators.IsWitness(r.estimates.Voters()) {
			b.join(stage, quorum.Set{})
		}
	}
	if !b.joiners.Has(b.party.Self()) && validators.IsWitness(b.joiners) {
		b.join(b.config.EarlyRounds+1, quorum.Set{})
	}
}

// decide records that some instances are decided, and of those which are 1.
func (b *Binary) decide(instances, ones quorum.Set, stage int) {
	if instances.SubsetOf(b.decided) {
		return
	}
	b.output.Ones = b.output.Ones.Union(ones.Minus(b.decided))
	b.decided = b.decided.Union(instances)
	if b.decided.Len() < b.config.Instances {
		return
	}
	if stage <= b.config.EarlyRounds {
		b.output.EarlyRound = stage
	} else {
		b.output.Phase = max(b.mainProtocol().current, 1)
	}
	if m := b.mediations[b.current]; m != nil {
		m.stopWaiting()
	}
	b.dones.Add(b.party.Self(), b.output.Ones)
	b.party.Send(protocol.Everyone, route.ConcurrentDone, b.output.Ones.Bytes())
}
