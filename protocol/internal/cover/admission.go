package cover

import (
	"github.com/oortbft/oort/internal/route"
	"github.com/oortbft/oort/internal/wire"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
)

// admission is Bracha's ECHO and READY for each candidate, with no value. A candidate is confirmed only if
// a quorum has backed it, and if it is confirmed at one honest validator it will be at all.
type admission struct {
	party             *protocol.Party
	backs, confirming []quorum.Set // by candidate
	confirmed         quorum.Set
}

func newAdmission(party *protocol.Party) *admission {
	n := party.Validators().Len()
	return &admission{party: party, backs: make([]quorum.Set, n), confirming: make([]quorum.Set, n)}
}

func (a *admission) back(candidate int) { a.say(route.CoverBack, candidate) }

func (a *admission) handle(from, kind int, body []byte) bool {
	r := wire.NewReader(body)
	candidate := r.Int(len(a.backs) - 1)
	if r.Finish() != nil {
		return a.party.Reject(from, protocol.Malformed)
	}
	return a.count(from, kind, candidate)
}

func (a *admission) say(kind, candidate int) {
	var body wire.Writer
	body.Int(candidate)
	a.party.Send(protocol.Everyone, kind, body)
	a.count(a.party.Self(), kind, candidate)
}

func (a *admission) count(from, kind, candidate int) bool {
	senders := &a.backs[candidate]
	if kind == route.CoverConfirm {
		senders = &a.confirming[candidate]
	}
	if senders.Has(from) {
		return false
	}
	*senders = senders.With(from)

	validators, confirming := a.party.Validators(), a.confirming[candidate]
	switch {
	case !confirming.Has(a.party.Self()):
		if validators.IsQuorum(a.backs[candidate]) || validators.IsWitness(confirming) {
			a.say(route.CoverConfirm, candidate)
		}
	case !a.confirmed.Has(candidate) && validators.IsQuorum(confirming):
		a.confirmed = a.confirmed.With(candidate)
	}
	return true
}
