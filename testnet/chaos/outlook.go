package chaos

import (
	"slices"

	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/testnet"
	"github.com/oortbft/oort/testnet/internal/outage"
)

// An Outlook is what the faults in force demand of the chain.
type Outlook string

// Between a network that must commit and one that must not lies one that may: its quorum needs a
// twin, a hostile or forgetful validator, a link that works one way, or a longer path than nodes relay over.
const (
	MustCommit Outlook = "must commit"
	MayCommit  Outlook = "may commit"
	MustStall  Outlook = "must stall"
	// NotJudged is a phase that would have had to commit, but was too short or had nothing to commit.
	NotJudged Outlook = "not judged"
)

// maxRelays is how many nodes may stand between two validators that still get a link.
const maxRelays = 4

// outlook also returns, for MustCommit, the nodes that must get the new blocks.
func (t topology) outlook() (Outlook, quorum.Set) {
	outlook, followers := t.outlookWithoutOutage()
	if outlook != MustCommit || t.outage != outage.Proposer {
		return outlook, followers
	}
	// The moving outage always moves on. This one stays for as long as the height does, on any node.
	for node := range t.size() {
		without := t
		without.running = t.running.Minus(quorum.SetOf(node))
		if outlook, _ := without.outlookWithoutOutage(); outlook != MustCommit {
			return MayCommit, quorum.Set{}
		}
	}
	return outlook, followers
}

func (t topology) outlookWithoutOutage() (Outlook, quorum.Set) {
	validators, err := quorum.NewValidators(t.powers)
	if err != nil { // no node has named the validators yet
		return MayCommit, quorum.Set{}
	}
	isQuorum := func(nodes quorum.Set) bool {
		var seats quorum.Set
		for node := range nodes.Members() {
			if t.seats[node] >= 0 {
				seats = seats.With(t.seats[node])
			}
		}
		return validators.IsQuorum(seats)
	}
	honest := quorum.Where(t.size(), func(node int) bool {
		return t.running.Has(node) && !t.hostile.Has(node) && !t.twinned(node)
	})
	// A node that has forgotten may need a peer, or a witness for its snapshot, that a fault keeps from it.
	if t.running.Len() < t.size() || t.anyCut() {
		honest = honest.Minus(t.forgetful)
	}
	inTouch := func(node int) quorum.Set {
		return t.spread(quorum.SetOf(node), honest.Minus(t.forgetful), t.bothWays, maxRelays+1)
	}
	voters := quorum.Where(t.size(), func(node int) bool {
		return honest.Has(node) && !t.forgetful.Has(node) && t.seats[node] >= 0
	})
	if core := findQuorum(isQuorum, quorum.Set{}, voters, inTouch); !core.IsEmpty() {
		return MustCommit, t.spread(core, honest, t.bothWays, t.size())
	}
	for node := range t.alive.Members() {
		if isQuorum(t.spread(quorum.SetOf(node), t.alive, t.eitherWay, t.size())) {
			return MayCommit, quorum.Set{}
		}
	}
	return MustStall, quorum.Set{}
}

func (t topology) twinned(node int) bool {
	seat := t.seats[node]
	return seat >= 0 && (slices.Contains(t.seats[:node], seat) || slices.Contains(t.seats[node+1:], seat))
}

func (t topology) anyCut() bool {
	return slices.ContainsFunc(slices.Concat(t.links...), func(shape testnet.Shape) bool { return shape.Cut })
}

// findQuorum extends chosen, from candidates, to a quorum whose members are all in touch.
func findQuorum(isQuorum func(quorum.Set) bool, chosen, candidates quorum.Set,
	inTouch func(int) quorum.Set) quorum.Set {
	if isQuorum(chosen) {
		return chosen
	}
	for next := range candidates.Members() {
		if !isQuorum(chosen.Union(candidates)) {
			break
		}
		candidates = candidates.Minus(quorum.SetOf(next))
		if found := findQuorum(isQuorum, chosen.With(next), candidates.Intersect(inTouch(next)), inTouch); !found.IsEmpty() {
			return found
		}
	}
	return quorum.Set{}
}

func (t topology) bothWays(a, b int) bool { return !t.links[a][b].Cut && !t.links[b][a].Cut }

func (t topology) eitherWay(a, b int) bool { return !t.links[a][b].Cut || !t.links[b][a].Cut }

// spread adds to reached the nodes among the given ones that are at most hops links away.
func (t topology) spread(reached, among quorum.Set, linked func(a, b int) bool, hops int) quorum.Set {
	for range hops {
		for from := range reached.Members() {
			reached = reached.Union(quorum.Where(t.size(), func(to int) bool { return among.Has(to) && linked(from, to) }))
		}
	}
	return reached
}
