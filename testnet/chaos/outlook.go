package chaos

import (
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/testnet"
)

// An Outlook is what the faults in force demand of the chain.
type Outlook string

// Between a network that must commit and one that must not lies one that may: its quorum needs a
// twin, a link that works one way, or a longer path than nodes relay over.
const (
	MustCommit Outlook = "must commit"
	MayCommit  Outlook = "may commit"
	MustStall  Outlook = "must stall"
)

// maxRelays is how many nodes may stand between two validators that still get a link.
const maxRelays = 4

// A topology is who runs and who can reach whom.
type topology struct {
	testnet.Roster
	running quorum.Set
	links   [][]testnet.Shape
}

func topologyOf(network *testnet.Network) topology {
	nodes := network.Manifest().Nodes
	running := quorum.Where(len(nodes), func(i int) bool { return nodes[i].State == testnet.Running })
	return topology{Roster: network.Roster(), running: running, links: network.Shapes()}
}

// outlook also returns, for MustCommit, the nodes that must get the new blocks.
func (t topology) outlook() (Outlook, quorum.Set) {
	validators, _ := quorum.NewValidators(t.Powers) // checked with the roster
	twinned := quorum.SetOf(t.Twins...)
	honest := quorum.Where(t.Size(), func(node int) bool {
		owner, validates := t.Validator(node)
		return t.running.Has(node) && (!validates || !twinned.Has(owner))
	})
	inTouch := func(node int) quorum.Set { return t.spread(quorum.SetOf(node), honest, t.bothWays, maxRelays+1) }
	if core := findQuorum(validators, quorum.Set{}, honest.Intersect(validators.All()), inTouch); !core.IsEmpty() {
		return MustCommit, t.spread(core, honest, t.bothWays, t.Size())
	}
	for node := range t.running.Members() {
		var keys quorum.Set
		for member := range t.spread(quorum.SetOf(node), t.running, t.eitherWay, t.Size()).Members() {
			if owner, validates := t.Validator(member); validates {
				keys = keys.With(owner)
			}
		}
		if validators.IsQuorum(keys) {
			return MayCommit, quorum.Set{}
		}
	}
	return MustStall, quorum.Set{}
}

// findQuorum extends chosen, from candidates, to a quorum whose members are all in touch.
func findQuorum(validators *quorum.Validators, chosen, candidates quorum.Set, inTouch func(int) quorum.Set) quorum.Set {
	if validators.IsQuorum(chosen) {
		return chosen
	}
	for next := range candidates.Members() {
		if !validators.IsQuorum(chosen.Union(candidates)) {
			break
		}
		candidates = candidates.Minus(quorum.SetOf(next))
		if found := findQuorum(validators, chosen.With(next), candidates.Intersect(inTouch(next)), inTouch); !found.IsEmpty() {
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
			reached = reached.Union(quorum.Where(t.Size(), func(to int) bool { return among.Has(to) && linked(from, to) }))
		}
	}
	return reached
}

// faulty says whether anything differs from a network that has only the given shape on its links.
func (t topology) faulty(base testnet.Shape) bool {
	for from, row := range t.links {
		for to, shape := range row {
			if from != to && shape != base {
				return true
			}
		}
	}
	return t.running.Len() < t.Size()
}
