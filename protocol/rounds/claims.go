package rounds

import (
	"slices"

	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// claims are the blocks that validators put forward in a later round. They are unsigned, and a
// validator may make several, so that differing candidates can still come to one prevote.
type claims struct {
	by        map[Name]quorum.Set
	counts    map[int]int // by sender
	claimants quorum.Set
	own       []Name
	witnessed []Name // in the order in which each got a witness
	settled   Name   // the first that got a quorum
}

func (c *claims) add(from int, name Name, validators *quorum.Validators) {
	if c.by == nil {
		c.by, c.counts = map[Name]quorum.Set{}, map[int]int{}
	}
	before := c.by[name]
	after := before.With(from)
	c.by[name], c.claimants = after, c.claimants.With(from)
	c.counts[from]++
	if validators.IsWitness(after) && !validators.IsWitness(before) {
		c.witnessed = append(c.witnessed, name)
	}
	if c.settled == "" && validators.IsQuorum(after) {
		c.settled = name
	}
}

// dissenters have claimed something other than this validator's first claim.
func (c *claims) dissenters() (dissenters quorum.Set) {
	for from, count := range c.counts {
		if count > 1 || !c.by[c.own[0]].Has(from) {
			dissenters = dissenters.With(from)
		}
	}
	return dissenters
}

// hearClaim takes at most n from a sender: an honest one claims only honest validators' candidates.
func (m *Machine) hearClaim(from int, name Name) bool {
	c := &m.round.claims
	switch {
	case name == "" || len(name) > m.config.MaxNameBytes:
		return m.reject(from, protocol.Malformed)
	case c.by[name].Has(from):
		return false
	case c.counts[from] >= m.validators.Len():
		return m.reject(from, protocol.Equivocation)
	}
	c.add(from, name, m.validators)
	return true
}

func (m *Machine) echoClaims() {
	for _, name := range m.round.claims.witnessed {
		m.claim(name)
	}
}

func (m *Machine) claim(name Name) {
	if !slices.Contains(m.round.claims.own, name) {
		m.record(record{kind: recordClaim, data: []byte(name)})
	}
}
