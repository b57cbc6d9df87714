package consensus

import (
	"github.com/oortbft/oort/internal/message"
	"github.com/oortbft/oort/protocol"
	"github.com/oortbft/oort/protocol/quorum"
	"github.com/oortbft/oort/protocol/rounds"
)

// Round 0 commits if a quorum's vectors give one block. All in this file only makes that likely.

func (v *voter) receiveVector(from int, sent message.Vector) bool {
	h, q := v.h, &v.quick
	n := h.validators.Len()
	if v.round.number > 0 || q.voters.Has(from) {
		return false
	}
	if sent.Members.Limit() > n || sent.HeldUpBy.Limit() > n || (!sent.Members.IsEmpty() && !h.validators.IsQuorum(sent.Members)) {
		v.accuse(h.number, h.addressOf(from), protocol.Malformed, nil)
		return false
	}
	if q.voters = q.voters.With(from); !sent.Members.IsEmpty() {
		x := q.intern(sent.Choice, n)
		x.voters = x.voters.With(from)
	}
	h.pace.HearComplaint(from, sent.HeldUpBy, sent.Waited)
	if sent.Abstains {
		v.machine.Hear(rounds.Vote{Kind: rounds.Prevote, Voter: from})
	}
	return true
}

func (v *voter) timeVote(vote rounds.Vote) {
	q := &v.quick
	if vote.Kind == rounds.Precommit {
		v.h.pace.HearPrecommit(vote.Voter, v.now())
		return
	}
	if q.prevoted == nil {
		q.prevoted = map[rounds.Name]quorum.Set{}
	}
	q.prevoted[vote.Block] = q.prevoted[vote.Block].With(vote.Voter)
	v.h.pace.HearPrevote(vote.Voter, v.now())
}

// voteInRoundZero votes once a vector is whole. Afterwards it builds the others' block, if that is another.
func (v *voter) voteInRoundZero() bool {
	h := v.h
	switch {
	case v.round.number > 0 || h.started.IsZero():
		return false
	case v.config.EarlyRounds == 0:
		v.wantBodies(quorum.Set{}, v.round.sent[h.self] != nil) // a whole proposal starts the height
		return false
	case !v.machine.NeedsVote():
		return v.buildRival()
	}
	chosen := v.chooseVector()
	if chosen == nil && !v.expired(h.pace.LastChance()) {
		return false
	}
	vote := message.Vector{}
	vote.HeldUpBy, vote.Waited = h.pace.Vote(v.now())
	var name rounds.Name
	if chosen != nil {
		vote.Choice, chosen.assembled = chosen.Choice, true
		if name = v.assemble(chosen.proposals(v.round.store)); v.err != nil {
			return false
		}
	}
	vote.Abstains = name == ""
	v.machine.Vote(name)
	// The vector waits for its prevote, so that they share a frame.
	v.round.outbox.add(protocol.Everyone, vote)
	v.receiveVector(h.self, vote)
	v.absorb()
	v.sign()
	return true
}

// chooseVector returns the one that a witness has voted, or else the ranking's, once it is whole. When
// patience is over it makes do with what is here.
func (v *voter) chooseVector() *vector {
	h, r := v.h, v.round
	n := h.validators.Len()
	whole := quorum.Where(n, func(i int) bool { return r.sent[i] != nil && r.sent[i].Whole() })
	invalid := quorum.Where(n, func(i int) bool { return r.sent[i] != nil && r.sent[i].Invalid != nil })
	members := h.pace.Members(v.peers.linked(h).With(h.self).Minus(invalid).Union(whole))
	common := v.quick.commonest(h.validators, h.validators.All())
	if common != nil {
		members = common.Members
	}
	h.pace.Await(members, whole, v.now())
	if common != nil && v.fetch(common) {
		return common
	}
	if v.expired(h.pace.Deadline()) {
		members = h.pace.Members(whole)
	} else if common != nil || !members.SubsetOf(whole) || !h.validators.IsQuorum(members) {
		v.wantBodies(members, h.validators.IsQuorum(whole))
		return nil
	}
	hashes := make([]message.Hash, n)
	for i := range members.Members() {
		hashes[i] = r.sent[i].Hash
	}
	choice, list := message.Choose(members, hashes)
	r.store.Pin(choice.Digest, list)
	own := v.quick.intern(choice, n)
	own.learn(r)
	return own
}

// wantBodies asks for the members' transactions. The others' can wait until a quorum seems to need them.
func (v *voter) wantBodies(members quorum.Set, haveQuorum bool) {
	for i, proposal := range v.round.sent {
		switch {
		case proposal == nil || proposal.Whole():
		case members.Has(i):
			v.round.store.Want(proposal, quorum.SetOf(i), v.now().Add(v.budget.Span()/6))
		case !haveQuorum:
			v.round.store.Want(proposal, quorum.SetOf(i), v.now().Add(v.budget.Span()))
		}
	}
}

// fetch says whether a vector is whole, and asks its voters for what is not.
func (v *voter) fetch(x *vector) (whole bool) {
	store, from := v.round.store, v.now().Add(v.budget.Span()/12)
	if whole = x.learn(v.round); !whole {
		store.WantList(x.Digest, x.voters, from)
	}
	for i := range x.Members.Members() {
		if x.hashes[i] == (message.Hash{}) && !x.known {
			continue
		}
		if proposal := store.Proposal(x.hashes[i]); !proposal.Whole() {
			store.Want(proposal, x.voters, from)
			whole = false
		}
	}
	return whole
}

// buildRival is quicker than fetching the block, and lets this validator rank as the others do.
func (v *voter) buildRival() bool {
	rival := v.quick.commonest(v.h.validators, v.h.validators.All())
	if rival == nil || rival.assembled || !v.fetch(rival) || !v.round.lacksPolka(v.quick.prevoted, v.h.validators) {
		return false
	}
	rival.assembled = true
	v.assemble(rival.proposals(v.round.store))
	return true
}

func (r *round) lacksPolka(prevoted map[rounds.Name]quorum.Set, validators *quorum.Validators) bool {
	for name, voters := range prevoted {
		if validators.IsQuorum(voters) {
			return r.blocks[name] == nil
		}
	}
	return false
}

// blameForRoundZero compares the votes with the vector that the ranking called for, as most of them have it.
func (v *voter) blameForRoundZero() {
	h, q := v.h, &v.quick
	q.learn(v.round)
	var named quorum.Set
	hashes, support := make([]message.Hash, h.validators.Len()), make([]int64, h.validators.Len())
	for _, x := range q.vectors {
		named = named.Union(x.Members)
		for i := range x.Members.Members() {
			if power := h.validators.Power(x.voters); power > support[i] {
				hashes[i], support[i] = x.hashes[i], power
			}
		}
	}
	if members := h.pace.Members(named); !members.IsEmpty() {
		h.pace.Failed(q.dissent(&vector{Choice: message.Choice{Members: members}, hashes: hashes}), h.pace.Lead(members), v.now())
	}
}
