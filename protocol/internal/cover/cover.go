// Package cover is the cover gather of Das, Duan, Liu, Momose, Ren and Shoup (CCS 2024), by voting power.
// It gives each validator a view: a set of candidates that are valid here. By the time that the first
// honest validator has one, two sets are fixed. The core has quorum power and is in every honest view.
// The cover holds only candidates that were by then valid at an honest validator, and every honest view is in it.
//
// It assumes that a candidate that is valid at one honest validator will be at all, and that a quorum will be valid.
package cover

import (
	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/tally"
	"github.com/oortbft/oort/protocol/quorum"
)

// Gather is one validator's part.
type Gather struct {
	party     *protocol.Party
	admission *admission
	valid     quorum.Set
	admitted  quorum.Set // valid here, and confirmed by a quorum

	closes, reports tally.Tally[quorum.Set]
	answered        quorum.Set // whose CLOSE this validator has acknowledged
	acks            quorum.Set // of its own
	view            quorum.Set
}

// New returns an instance in which no candidate is valid.
func New(party *protocol.Party) *Gather {
	return &Gather{
		party:     party,
		admission: newAdmission(party),
		closes:    tally.New[quorum.Set](party),
		reports:   tally.New[quorum.Set](party),
	}
}

// Validate takes all the candidates that are valid so far.
func (g *Gather) Validate(valid quorum.Set) {
	if valid == g.valid {
		return
	}
	// This is the cover: a validator that has closed backs nobody new.
	if !g.closed() {
		for candidate := range valid.Minus(g.valid).Members() {
			g.admission.back(candidate)
		}
	}
	g.valid = valid
	g.advance()
}

// View is this validator's set, once it has one.
func (g *Gather) View() (quorum.Set, bool) { return g.view, !g.view.IsEmpty() }

// Handle implements protocol.Primitive.
func (g *Gather) Handle(from int, message []byte) bool {
	kind, body, changed := g.party.Route(from, message)
	switch {
	case !changed:
	case kind == route.CoverBack || kind == route.CoverConfirm:
		before := g.admission.confirmed
		changed = g.admission.handle(from, kind, body)
		if g.admission.confirmed == before {
			return changed
		}
	case kind == route.CoverClose:
		changed = g.takeSet(&g.closes, from, body)
	case kind == route.CoverAck && len(body) == 0:
		changed, g.acks = !g.acks.Has(from), g.acks.With(from)
	case kind == route.CoverReport:
		changed = g.takeSet(&g.reports, from, body)
	default:
		return g.party.Reject(from, protocol.Malformed)
	}
	if changed {
		g.advance()
	}
	return changed
}

// Waiting implements protocol.Primitive.
func (g *Gather) Waiting() []protocol.Need {
	switch {
	case !g.view.IsEmpty():
		return nil
	case !g.closed():
		return g.party.Missing("candidates", g.admitted)
	case !g.reports.Voters().Has(g.party.Self()):
		return g.party.Missing("acknowledgements", g.acks)
	}
	return g.party.Missing("reports", g.accepted(&g.reports))
}

func (g *Gather) closed() bool { return g.closes.Voters().Has(g.party.Self()) }

func (g *Gather) takeSet(step *tally.Tally[quorum.Set], from int, body []byte) bool {
	validators := g.party.Validators()
	set, ok := quorum.ParseSet(body, validators.Len())
	if !ok || !validators.IsQuorum(set) {
		return g.party.Reject(from, protocol.Malformed)
	}
	return step.Add(from, set)
}

func (g *Gather) advance() {
	validators, self := g.party.Validators(), g.party.Self()
	g.admitted = g.admission.confirmed.Intersect(g.valid)
	if !validators.IsQuorum(g.admitted) {
		return
	}

	// With a quorum admitted, close.
	if !g.closed() {
		g.closes.Add(self, g.admitted)
		g.answered, g.acks = g.answered.With(self), g.acks.With(self)
		g.party.Send(protocol.Everyone, route.CoverClose, g.admitted.Bytes())
	}

	// An ACK says that its sender has closed, and that a REPORT it has yet to send will hold the set.
	for sender := range g.accepted(&g.closes).Minus(g.answered).Members() {
		g.answered = g.answered.With(sender)
		g.party.Send(sender, route.CoverAck, nil)
	}

	// The first honest validator to get here fixes the cover, and its CLOSE is the core.
	if !g.reports.Voters().Has(self) && validators.IsQuorum(g.acks) {
		g.reports.Add(self, g.admitted)
		g.party.Send(protocol.Everyone, route.CoverReport, g.admitted.Bytes())
	}

	if g.view.IsEmpty() && validators.IsQuorum(g.accepted(&g.reports)) {
		g.view = g.admitted
	}
}

// accepted are the senders of one step whose sets are admitted here.
func (g *Gather) accepted(step *tally.Tally[quorum.Set]) (senders quorum.Set) {
	for _, option := range step.Options() {
		if option.Value.SubsetOf(g.admitted) {
			senders = senders.Union(option.Voters)
		}
	}
	return senders
}
