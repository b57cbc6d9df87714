// Package gather gives each validator a set of senders whose broadcasts it has delivered, such that
// all honest validators' sets contain one common core of quorum power. It assumes that what one
// honest validator delivers all will, as with A-Cast, and that a quorum does broadcast.
package gather

import (
	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/internal/tally"
	"github.com/oortbft/oort/protocol/quorum"
)

// Gather is one validator's part.
type Gather struct {
	party        *protocol.Party
	patience     *protocol.Patience
	delivered    quorum.Set
	sets, unions tally.Tally[quorum.Set]
	output       quorum.Set
}

// New returns an instance with nothing delivered.
func New(party *protocol.Party) *Gather {
	g := &Gather{party: party, sets: tally.New[quorum.Set](party), unions: tally.New[quorum.Set](party)}
	g.patience = party.NewPatience(g.advance)
	return g
}

// Deliver adds senders whose broadcasts have been delivered here.
func (g *Gather) Deliver(senders quorum.Set) {
	if !senders.SubsetOf(g.delivered) {
		g.delivered = g.delivered.Union(senders)
		g.advance()
	}
}

// Output is this validator's set, once it has one.
func (g *Gather) Output() (quorum.Set, bool) { return g.output, !g.output.IsEmpty() }

// Handle implements protocol.Primitive.
func (g *Gather) Handle(from int, message []byte) bool {
	kind, body, ok := g.party.Route(from, message)
	if !ok {
		return false
	}
	validators := g.party.Validators()
	set, ok := quorum.ParseSet(body, validators.Len())
	if !ok || !validators.IsQuorum(set) || kind > route.GatherUnion {
		return g.party.Reject(from, protocol.Malformed)
	}
	step := &g.sets
	if kind == route.GatherUnion {
		step = &g.unions
	}
	if !step.Add(from, set) {
		return false
	}
	g.advance()
	return true
}

// Waiting implements protocol.Primitive.
func (g *Gather) Waiting() []protocol.Need {
	validators := g.party.Validators()
	sets, unions := g.accept(&g.sets), g.accept(&g.unions)
	switch {
	case !g.output.IsEmpty():
		return nil
	case !g.sets.Voters().Has(g.party.Self()):
		return g.party.Missing("proposals", g.delivered)
	case !validators.IsQuorum(sets.senders):
		return g.party.Missing("sets", sets.senders)
	}
	return g.party.Missing("unions", unions.senders)
}

func (g *Gather) advance() {
	validators, self := g.party.Validators(), g.party.Self()
	if !validators.IsQuorum(g.delivered) {
		return
	}
	if !g.sets.Voters().Has(self) && g.patience.Over(g.delivered) {
		g.sets.Add(self, g.delivered)
		g.party.Send(protocol.Everyone, route.GatherSet, g.delivered.Bytes())
	}
	if !g.unions.Voters().Has(self) {
		if sets := g.accept(&g.sets); validators.IsQuorum(sets.senders) {
			g.unions.Add(self, sets.union)
			g.party.Send(protocol.Everyone, route.GatherUnion, sets.union.Bytes())
		}
	}
	if !g.output.IsEmpty() {
		return
	}
	// A set that a quorum sent is in every honest UNION, so it is a core already.
	commonest := g.sets.Leading()
	identical := validators.IsQuorumPower(commonest.Power) && commonest.Value.SubsetOf(g.delivered)
	if identical || g.delivered == validators.All() || validators.IsQuorum(g.accept(&g.unions).senders) {
		g.output = g.delivered
	}
}

// accepted sums up the sets of one step whose members are all delivered here.
type accepted struct{ senders, union quorum.Set }

func (g *Gather) accept(step *tally.Tally[quorum.Set]) (a accepted) {
	for _, option := range step.Options() {
		if option.Value.SubsetOf(g.delivered) {
			a = accepted{a.senders.Union(option.Voters), a.union.Union(option.Value)}
		}
	}
	return a
}
